"""Each figure on the paper in the README and in docs/findings.md, from the committed draws."""

import operator

import pandas as pd
import pytest
from cases import ROOT

from crossval.paper.claim import DB_TOLERANCE, PD_TOLERANCE
from crossval.paper.claims import PAPER_SIDELOBES_DB
from crossval.paper.conclusions import CONCLUSIONS, conclusions_table, screen_table
from crossval.paper.detection import BETWEEN_BINS
from crossval.paper.experiments import BEST, COMM, FPA, PROPOSED, UNIFORM_STARTS, VIRTUAL, ZF
from crossval.paper.readings import UNIFORM_START

README, FINDINGS, PERFORMANCE = (
    " ".join((ROOT / name).read_text(encoding="utf-8").replace("−", "-").split())
    for name in ("README.md", "docs/findings.md", "docs/performance.md")
)
RELATIONS = {">": operator.gt, "<": operator.lt, "at most": operator.le}


class Run:
    def __init__(self, folder):
        self.claims, draws = (
            pd.read_csv(ROOT / "reports" / folder / name) for name in ("claims.csv", "draws.csv")
        )
        self.draws = draws.fillna({"scheme": ""}).set_index(["id", "reading", "scheme"])
        self.draws = self.draws.sort_index()
        islr = self.by_scheme("islr_db_2_users")
        self.gains = islr.rsub(islr[list(FPA)].min(axis=1), axis=0)
        self.virtual_shares = self.gains[VIRTUAL] / self.gains[PROPOSED]

    def by_scheme(self, name):
        return self.draws.loc[name, "main"].T

    def values(self, name, reading="main"):
        """A reading that changes nothing has no row."""
        key = name, reading if (name, reading, "") in self.draws.index else "main", ""
        return self.draws.loc[key].dropna()

    def count(self, name, reading="main"):
        claim, values = self.claims.set_index("id").loc[name], self.values(name, reading)
        relation, _, number = claim["paper"].rpartition(" ")
        if relation:
            return RELATIONS[relation](values, float(number)).sum()
        tolerance = DB_TOLERANCE if claim["unit"] == "dB" else PD_TOLERANCE
        return ((values - float(number)).abs() <= tolerance).sum()

    def support(self, name, reading="main"):
        return f"{self.count(name, reading)} of {len(self.values(name, reading))}"


@pytest.fixture(scope="module")
def run():
    return Run("paper")


@pytest.fixture(scope="module")
def new():
    return Run("paper-new-seeds")


def _missing(page, *phrases):
    return [phrase for phrase in phrases if phrase not in page]


def test_the_draws_give_the_stored_claims(run, new):
    for own in (run, new):
        for claim in own.claims.itertuples():
            assert own.support(claim.id) == f"{claim.draws_agreeing} of {claim.draws}", claim.id
            assert own.values(claim.id).median() == pytest.approx(claim.ours, rel=1e-4, abs=1e-6)


def test_the_readme(run):
    gains, worst = run.gains, run.by_scheme("greatest_loss_db_over_qos")[VIRTUAL]
    assert not _missing(
        README,
        f"on {len(gains)} random channels, and its sweeps on {worst.count()},",
        f"beat its fixed arrays on {(gains[PROPOSED] > 0).sum()} channels",
        f"{gains[PROPOSED].median():.1f} dB from our best starting arrays, and "
        f"{gains[UNIFORM_STARTS].median():.1f} dB from others",
        f"a median of {run.virtual_shares.median():.0%} of the larger gain",
        f"{worst.max():.1f} dB behind",
        f"{PAPER_SIDELOBES_DB['range']} dB below",
        f"below the dense array's on {run.count('range-lower')} channels, but a median of "
        f"{-run.values('range-lower').median():.1f} dB above",
        f"on {run.count('pd-ma-leads')} channels, or {run.count('pd-ma-leads', UNIFORM_START)} ",
    )


def test_the_table_of_conclusions(run, new):
    outcomes, new_outcomes = (
        screen_table(conclusions_table(own.claims.fillna(""))).data["outcome"] for own in (run, new)
    )
    assert list(outcomes) == list(new_outcomes)
    rows = [*zip(CONCLUSIONS, outcomes, strict=True), ("range-lower", "Holds on some draws only")]
    for name, outcome in rows:
        counts = run.support(name), new.support(name), run.support(name, UNIFORM_START)
        shown = ["–"] * 3 if "cannot" in outcome else counts
        assert " | ".join([f"`{name}`", outcome, *shown]) in FINDINGS


def test_the_gain(run, new):
    two, four = (
        table[VIRTUAL] - table[PROPOSED]
        for table in map(run.by_scheme, ("islr_db_2_users", "islr_db_4_users"))
    )
    near = (run.by_scheme("distance_from_virtual")[PROPOSED] <= 0.25).sum()
    shares = run.virtual_shares
    assert not _missing(
        FINDINGS,
        *(
            f"| {run.gains[scheme].median():.1f} dB | {new.gains[scheme].median():.1f} dB |"
            for scheme in (PROPOSED, UNIFORM_STARTS, VIRTUAL)
        ),
        f"is {shares.median():.0%}, and its least share is {shares.min():.0%}",
        f"on {near} of 100 draws PDD-AO ends",
        f"{two.median():.1f} dB over the virtual array, and up to {two.max():.1f} dB",
        f"{four.median():.1f} dB, and up to {four.max():.1f} dB",
        f"up to {run.by_scheme('greatest_loss_db_over_qos')[VIRTUAL].max():.1f} dB",
        f"ISLR on {(run.gains[UNIFORM_STARTS] < run.gains[VIRTUAL]).sum()} of 100",
        f"antennas on {run.support('antennas-ma-falls', UNIFORM_START)} draws",
    )


def test_range_and_doppler(run):
    names = "range_db", "doppler_db", "continuous_range_db", "continuous_doppler_db"
    tables = [run.by_scheme(name) for name in names]
    ranges, dopplers = (
        [(table[PROPOSED] < table[FPA[place]]).sum() for place in (1, 2, 0)] for table in tables[:2]
    )
    gains = run.values("range-lower")
    assert not _missing(
        FINDINGS,
        "on {} draws, the sparse array's on {}, and the dense array's on {}.".format(*ranges),
        "those counts are {}, {} and {}.".format(*dopplers),
        f"a median of {-gains.median():.1f} dB higher",
        f"and {(gains >= PAPER_SIDELOBES_DB['range']).sum()} draws reach",
        *(f"| {t[PROPOSED].median():.1f} dB | {t[FPA[0]].median():.1f} dB |" for t in tables),
    )


def test_detection_and_zero_forcing(run):
    chances, clean = run.by_scheme("pd"), run.by_scheme("pd_without_sidelobes")
    removed = 1 - clean.rsub(clean[PROPOSED], axis=0) / chances.rsub(chances[PROPOSED], axis=0)
    readings = [name for name, _ in run.draws.loc["pd-ma"].index if "PDD-AO" not in name]
    claims = "pd-ma-leads", "pd-radar-leads", "pd-cause", "pd-dense-leads"
    assert len(readings) == 7
    assert not _missing(
        FINDINGS,
        f"at most {(clean - chances)[[PROPOSED, *FPA]].median().abs().max():.3f}",
        "| Our scene | {:.3f} | {:.3f} | {:.3f} |".format(*chances[list(FPA)].median()),
        f"close on {run.count('roc-near-radar')} draws",
        f"on {run.count('pd-zf')} draws, and the design without sensing on {run.count('pd-comm')}",
        f"a median of {removed[ZF].median():.0%} and {removed[COMM].median():.0%}",
        *(
            "| {} | {} | {} | {} |".format(*(run.count(name, reading) for name in claims))
            for reading in readings
            if reading != BETWEEN_BINS
        ),
        f"is then {run.values('pd-ma', BETWEEN_BINS).median():.3f}",
        f"error rate on {run.support('ser-ma-zf', 'ZF is scaled to the QoS')} draws",
        f"lower rate on {run.support('ser-ma-zf')} draws",
        f"falls on {(run.values('antennas-zf') < 0).sum()} of 10 draws",
        f"rises on {run.support('antennas-zf', 'ZF uses the dense array')} draws",
    )


@pytest.mark.parametrize("setting", ["2_users", "4_users", "8_antennas", "10_antennas"])
def test_how_far_pdd_ao_is_from_our_search(run, new, setting):
    for own in (run, new):
        table = own.by_scheme(f"islr_db_{setting}")
        losses = (table[PROPOSED] - table[BEST]).dropna()
        row = f"| {(losses < 0.1).sum()} of {len(losses)} | {losses.median():.2f} dB | "
        assert f"{row}{losses.max():.2f} dB |" in PERFORMANCE
