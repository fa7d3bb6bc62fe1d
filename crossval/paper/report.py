"""The report of `crossval reproduce`."""

from collections.abc import Iterator

import pandas as pd

from crossval.files.schema import validate
from crossval.paper import verdicts
from crossval.paper.claims import claims
from crossval.paper.experiments import BEST, PROPOSED, ZF, Settings, reductions
from crossval.paper.figures import figures
from crossval.paper.measurements import Measurements, measure
from crossval.report.document import Columns, Document, Section, Table
from crossval.report.run import describe
from crossval.study.results import Results, manifest_of
from solvers.problem import InputError

_HEADLINE = ("users-rise", "range-sidelobe", "doppler-sidelobe", "pd-ma")


def reproduction_document(results: Results) -> Document:
    if results.missing_cells:
        raise InputError(
            f"{results.folder} lacks {results.missing_cells} cells; run reproduce again to finish"
        )
    settings = validate(Settings, manifest_of(results).get("settings"), str(results.folder))
    data = measure(results, settings)
    table = verdicts.claims_table(claims(data))
    columns: Columns = {
        "id": ("Id", ""),
        "claim": ("Claim", ""),
        "unit": ("Unit", ""),
        "paper": ("Paper", str),
        "ours": ("Ours", ".3g"),
        "ours_min": ("Least", ".3g"),
        "ours_max": ("Greatest", ".3g"),
        "draws_agreeing": ("Draws agreeing", "d"),
        "draws": ("Draws", "d"),
        "verdict": ("Verdict", ""),
    }
    caption = (
        "Ours is the median over channel draws under the default reading: PDD-AO from the dense "
        "and sparse arrays, the targets in their stated cells, ZF at full power. For an ordering "
        f"it is the margin by which it holds. {verdicts.RULE}"
    )
    others = table[table["other_readings"] != ""]
    other_columns = {
        "id": columns["id"],
        "other_readings": ("Median (range) under other readings", ""),
    }
    listing = Table("claims", caption, table, columns)
    sections = [
        Section("Claims", [listing]),
        Section("Figures", figures(data)),
        Section(
            "Other readings",
            [
                Table(
                    "readings",
                    "The same quantities where the paper can be read otherwise.",
                    others,
                    other_columns,
                )
            ],
        ),
    ]
    facts = {
        "Scenario": describe(results.instance(data.cells["key"].iloc[0])),
        "Seeds": f"0 to {settings.draws - 1}; sweeps 0 to {settings.sweep_draws - 1}",
        "Schemes": (
            f"{PROPOSED}, the FPA schemes, Radar-only and Comm-only are solved by PDD-AO, the "
            f"paper's method. {BEST} is ours. The paper does not say how {ZF} places its "
            "antennas; here they are searched for its own ISLR."
        ),
        "Settings": settings.model_dump_json(exclude_none=True),
    }
    return Document(
        "The paper, reproduced",
        list(_findings(table, data, settings)),
        sections,
        facts,
        listing.only("id unit paper ours ours_min ours_max verdict"),
        {"claims.csv": table},
    )


def _findings(table: pd.DataFrame, data: Measurements, settings: Settings) -> Iterator[str]:
    if reduced := reductions(settings):
        yield (
            f"This run differs from the full one: {'; '.join(reduced)}. Verdicts from few draws "
            "are provisional."
        )
    counts = table["verdict"].value_counts()
    yield (
        f"Of {len(table)} claims: "
        + "; ".join(f"{verdict}, {count}" for verdict, count in counts.items())
        + "."
    )
    base = data.cells[data.cells["experiment"] == "base"].groupby("scheme")["score_db"].median()
    yield (
        f"In the base scenario the median ISLR is {base[PROPOSED]:.2f} dB for PDD-AO from the "
        f"dense and sparse arrays, and {base[BEST]:.2f} dB for the decomposition with its "
        "position search."
    )
    for row in table[
        (table["verdict"] == verdicts.DIFFERS) | table["id"].isin(_HEADLINE)
    ].itertuples():
        measured = f"We find this on {row.draws_agreeing} of {row.draws} draws."
        if row.paper != "holds":
            measured = (
                f"The paper gives {row.paper} {row.unit}; we measure {row.ours:.3g} "
                f"({row.ours_min:.3g} to {row.ours_max:.3g})."
            )
        yield f"Claim: {row.claim}. {measured} Verdict: {row.verdict}."
    unusable = data.cells["score_db"].isna().sum()
    zero_forcing = data.cells[data.cells["scheme"] == ZF]
    yield (
        f"{unusable} of {len(data.cells)} cells have no usable design. "
        f"{(~zero_forcing['feasible']).sum()} of ZF's {len(zero_forcing)} designs break the CI or "
        "illumination constraint; they are compared all the same, as in the paper."
    )
