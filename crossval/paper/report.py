"""The report of `crossval reproduce`."""

import json

import pandas as pd

from crossval.paper import findings, verdicts
from crossval.paper.claim import Claim
from crossval.paper.claims import claims
from crossval.paper.conclusions import (
    SCREEN_INTRODUCTION,
    conclusion_sentences,
    conclusions_table,
    dependence,
    opening_table,
    screen_table,
    support_text,
)
from crossval.paper.detection_claims import gain_shares
from crossval.paper.draws import draws_table
from crossval.paper.experiments import BEST, PROPOSED, VIRTUAL, Settings, stored_settings
from crossval.paper.figures import detection_figures, figures
from crossval.paper.measurements import Measurements, measure
from crossval.paper.qualifiers import additions, qualifiers
from crossval.paper.rates import Rate
from crossval.paper.readings import EXPLORATORY_SIGN, Readings, Role, sets_of_readings
from crossval.report.document import Chapter, Columns, Document, Figure, Table
from crossval.report.run import describe
from crossval.report.statistics import records
from crossval.study.results import Results, manifest_of
from solvers.problem import InputError

_FIGURES: Columns = {
    "paper": ("Paper", str),
    "ours_text": ("Ours: median (range)", str),
    "support_text": ("Draws that support it", str),
}
_CLAIMS: Columns = {
    "id": ("Id", ""),
    "claim_text": ("Claim, and what we measure", ""),
    **_FIGURES,
    "verdict": ("Verdict", ""),
    "remarks": ("Remarks", ""),
}
_PURPOSE = (
    "This report tests the paper's claims on many draws. A draw is one random choice of the users' "
    "channels and symbols. PDD-AO is the paper's solver. The ISLR is the radar's sidelobe energy "
    "over its mainlobe energy, so lower is better. The QoS is the signal quality that each user "
    "must get."
)
_SIGN = f"The sign {EXPLORATORY_SIGN} marks an exploratory reading, which gives no verdict."
_BY_SCENE = {
    "pd-ma-leads": "MA leads the designs with users",
    "pd-radar-leads": "Radar-only leads all",
    "pd-cause": "Sidelobes cause MA's lead",
    "pd-dense-leads": "FPA-dense leads the fixed arrays",
    "pd-dense": "FPA-dense has the paper's Pd",
}
_TERMS = [
    "Pd is the detection probability. A ROC is the curve of Pd against the false-alarm rate. RCS "
    "is a target's radar cross section. SER is the users' symbol error rate.",
    f"MA is the paper's design with movable antennas, called {PROPOSED} in the figures. FPA-dense, "
    "FPA-random and FPA-sparse are its three fixed arrays. ZF is its zero-forcing benchmark. "
    "Radar-only has no users, and Comm-only has no sensing.",
    "All of them except ZF are solved by PDD-AO, the paper's method. We wrote it without the "
    f"authors' code. {BEST} and {VIRTUAL} are our additions.",
    "A reading is one choice for something that the paper leaves open. The main set of readings "
    "has four choices. PDD-AO keeps the best run from several starting arrays. Both targets stand "
    "at one range. ZF's positions are searched for its own ISLR. ZF uses the full power, as the "
    "paper's equation says.",
    "This report covers the paper's simulation section. The project's tests check its theorems "
    "numerically, on small random cases.",
]


def reproduction_document(results: Results) -> Document:
    if results.missing_cells:
        raise InputError(
            f"{results.folder} lacks {results.missing_cells} cells; run reproduce again to finish"
        )
    settings = stored_settings(manifest_of(results).get("settings"), str(results.folder))
    data = measure(results, settings)
    sets = sets_of_readings(data)
    by_claim = zip(*(claims(data, readings) for readings in sets), strict=True)
    measured = [list(zip(sets, versions, strict=True)) for versions in by_claim]
    table = verdicts.claims_table(measured)
    shown = _as_text(table)
    conclusions = conclusions_table(shown)
    rule = verdicts.rule(settings.first_seed)
    details = [_SIGN, *conclusion_sentences(conclusions), *qualifiers(data)]
    sections = [
        Chapter("The conclusions in detail", [], notes=details),
        Chapter("How well the problem is solved", [], notes=findings.context(data)),
        Chapter("Terms, and the rule for a verdict", [], notes=[*_TERMS, *rule]),
        Chapter("Every claim", _claim_tables(shown), notes=findings.details(data)),
        Chapter(
            "Detection",
            [_by_scene(measured), *detection_figures(data), _gains(data, sets)],
            notes=findings.detection(data),
        ),
        Chapter("The other figures", figures(data)),
        Chapter("Every reading", [_by_reading(verdicts.readings_table(measured))], folded=True),
    ]
    return Document(
        "The paper, reproduced",
        [_PURPOSE],
        [opening_table(conclusions, additions(data))],
        findings.exceptions(data, settings),
        sections,
        _facts(results, data, settings),
        _summary(table),
        [screen_table(conclusions)],
        {"claims.csv": table, "draws.csv": draws_table(measured, data)},
        SCREEN_INTRODUCTION,
    )


def _facts(results: Results, data: Measurements, settings: Settings) -> dict[str, str]:
    first, last = settings.first_seed, data.cells.groupby("experiment")["seed"].max()
    return {
        "Scenario": describe(results.instance(data.cells["key"].iloc[0])),
        "Seeds": (
            f"{first} to {last['base']} where the paper gives single numbers. {first} to "
            f"{last['qos']} for the sweeps. {first} to {settings.seeds(settings.draws)[-1]} for "
            "ZF's sidelobes, and for the detection curves under other readings."
        ),
        "Settings": json.dumps(settings.stored_keys(exclude_none=True), separators=(",", ":")),
    }


def _with_figures_as_text(table: pd.DataFrame) -> pd.DataFrame:
    rows = list(records(table))
    return table.assign(
        ours_text=[
            f"{r.ours:.3g} ({r.ours_min:.3g} to {r.ours_max:.3g})" if r.draws else "–" for r in rows
        ],
        support_text=[support_text(row) for row in rows],
    )


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    rows = list(records(table))
    quantities = table["quantity"] + (" (" + table["unit"] + ")").where(table["unit"] != "Pd", "")
    remarks = [
        [
            "Our median has the opposite sign." if row.opposite_sign else "",
            f"{row.draws_reaching} of {row.draws} draws are at the paper's number or beyond it."
            if row.paper[0].isdigit() and row.draws and row.verdict != verdicts.FITTED
            else "",
            *dependence(row),
            row.weak_check,
        ]
        for row in rows
    ]
    return _with_figures_as_text(table).assign(
        claim_text=table["claim"] + ". We measure " + quantities + ".",
        remarks=[" ".join(filter(None, parts)) for parts in remarks],
        uniform_text=[
            f"{r.verdict_dense_sparse_starts} ({r.draws_agreeing_dense_sparse_starts} of "
            f"{r.draws_dense_sparse_starts}, median {r.ours_dense_sparse_starts:.3g})"
            for r in rows
        ],
        share_text=[
            "{:.0%} to {:.0%}".format(*Rate(r.draws_agreeing, r.draws).interval) for r in rows
        ],
    )


def _claim_tables(shown: pd.DataFrame) -> list[Table | Figure]:
    is_weak = shown["weak_check"] != ""
    caption = (
        "The claims of the paper's simulation section, in our words. Many of them rest on the same "
        "designs, so a count of the verdicts would mean little. Where the paper says 'few' or "
        "'approaches', the limit is ours."
    )
    weak = (
        "Weak checks. Each can hardly fail, can hardly pass, repeats another check, or depends on "
        "our own set-up. Their medians say more than their verdicts."
    )
    return [
        Table("claims", caption, shown[~is_weak], _CLAIMS),
        Table("weak-claims", weak, shown[is_weak], _CLAIMS),
    ]


def _by_scene(measured: list[list[tuple[Readings, Claim]]]) -> Table:
    """The readings that help the paper stand beside those that hurt it."""
    by_id = {versions[0][1].id: versions for versions in measured}
    shown = [by_id["pd-ma"][0], *verdicts.changing(by_id["pd-ma"])]
    rows = [
        {"reading": readings.label, "pd": claim.values.median()}
        | {name: verdicts.support(dict(by_id[name])[readings]) for name in _BY_SCENE}
        for readings, claim in shown
    ]
    columns: Columns = {"reading": ("Reading", ""), "pd": ("MA's median Pd", ".3f")}
    columns |= {name: (heading, str) for name, heading in _BY_SCENE.items()}
    caption = (
        "The draws that support five claims on detection, under each reading. Where MA's Pd is "
        "near the false-alarm rate, no design detects the target, and the counts mean little."
    )
    return Table("detection-readings", caption, pd.DataFrame(rows), columns)


def _by_reading(table: pd.DataFrame) -> Table:
    columns: Columns = {"id": ("Id", ""), "reading": ("Reading", ""), "role": ("Its use", str)}
    return Table(
        "readings",
        "Each claim under every set of readings that changes its values.",
        _with_figures_as_text(table),
        columns | _FIGURES | {"verdict": ("The rule gives", "")},
    )


def _summary(table: pd.DataFrame) -> Table:
    columns: Columns = {
        "id": ("Id", ""),
        "unit": ("Unit", ""),
        "paper": ("Paper", str),
        "ours": ("Ours", ".3g"),
        "ours_min": ("Least", ".3g"),
        "ours_max": ("Greatest", ".3g"),
        "verdict": ("Verdict", ""),
    }
    return Table("summary", "", table, columns)


def _gains(data: Measurements, sets: list[Readings]) -> Table:
    main = sets[0]
    others = [r for r in sets if r.ma == main.ma and r.geometry != main.geometry]
    shares = pd.concat(
        gain_shares(data, readings).assign(
            geometry=readings.label if readings.role is Role.EXPLORATORY else readings.geometry
        )
        for readings in (main, *others)
    )
    groups = shares.drop(columns="seed").groupby(["geometry", "scheme"], sort=False)
    columns: Columns = {
        "geometry": ("The targets", ""),
        "scheme": ("MA against", ""),
        "gain": ("Gain in Pd", ".3f"),
        "illumination": ("From illumination", ".3f"),
        "sidelobes": ("From sidelobes", ".3f"),
        "sidelobes_removed": ("First estimate", ".3f"),
        "equal_illumination": ("Second estimate", ".3f"),
        "draws": ("Draws", "d"),
    }
    caption = (
        "MA's mean gain in Pd, split into two parts. The part from sidelobes is the mean of two "
        "estimates. The first is the gain that is lost if neither design has range-Doppler "
        "sidelobes. The second is the gain that remains if the other design has MA's illumination."
    )
    means = groups.mean().assign(draws=groups.size())
    return Table("detection-gain", caption, means.reset_index(), columns)
