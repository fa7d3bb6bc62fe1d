"""The report of `crossval reproduce`."""

import pandas as pd

from crossval.paper import findings, verdicts
from crossval.paper.claims import claims
from crossval.paper.detection_claims import gain_shares
from crossval.paper.experiments import BEST, PROPOSED, VIRTUAL, ZF, stored_settings
from crossval.paper.figures import detection_figures, figures
from crossval.paper.measurements import Measurements, measure
from crossval.report.document import Chapter, Columns, Document, Table
from crossval.report.run import describe
from crossval.study.results import Results, manifest_of
from solvers.problem import InputError

_FIGURES: Columns = {
    "paper": ("Paper", str),
    "ours_text": ("Ours: median (range)", str),
    "reach_text": ("Draws that reach it (95%)", str),
}
_CLAIMS: Columns = {
    "id": ("Id", ""),
    "claim_text": ("Claim, and what is measured", ""),
    **_FIGURES,
    "verdict_text": ("Verdict", ""),
}


def reproduction_document(results: Results) -> Document:
    if results.missing_cells:
        raise InputError(
            f"{results.folder} lacks {results.missing_cells} cells; run reproduce again to finish"
        )
    settings = stored_settings(manifest_of(results).get("settings"), str(results.folder))
    data = measure(results, settings)
    measured = claims(data)
    table, readings = verdicts.claims_table(measured), verdicts.readings_table(measured)
    units = (" (" + table["unit"] + ")").where(table["unit"] != "Pd", "")
    shown = _with_figures_as_text(table).assign(
        claim_text=table["claim"] + ": " + table["quantity"] + units,
        verdict_text=table["verdict"]
        + (": " + table["depends_on"]).where(table["depends_on"] != "", "")
        + (" (" + table["best_reading"] + ")").where(table["best_reading"] != "", ""),
    )
    others = shown[~shown["verdict"].str.startswith(verdicts.AGREES)]
    # The terminal shows the first few, so those that no draw explains come first.
    others = others.sort_values(
        "verdict", key=lambda v: v.str.startswith((verdicts.DRAW, verdicts.FITTED)), kind="stable"
    )
    caption = (
        "The claims that do not simply agree, under our default reading. The paper does not "
        "give its channel draws, so a figure that few of ours reach is rare, not wrong."
    )
    by_reading = Table(
        "readings",
        "The same quantities under each reading of what the paper leaves open.",
        _with_figures_as_text(readings),
        {"id": ("Id", ""), "reading": ("Reading", ""), **_FIGURES},
    )
    sections = [
        Chapter("Claims", [Table("open-claims", caption, others, _CLAIMS)] if len(others) else []),
        Chapter(
            "Detection", [*detection_figures(data), _gains(data)], False, findings.detection(data)
        ),
        Chapter("The other figures", figures(data)),
        Chapter("Every claim", [Table("claims", verdicts.RULE, shown, _CLAIMS)], True),
        Chapter("Every reading", [by_reading], True),
    ]
    seeds = data.cells.groupby("experiment")["seed"].max()
    facts = {
        "Scenario": describe(results.instance(data.cells["key"].iloc[0])),
        "Seeds": (
            f"0 to {settings.draws - 1}; for single figures to {seeds['base']}; for sweeps to "
            f"{seeds['qos']}"
        ),
        "Schemes": (
            f"{PROPOSED}, the FPA schemes, Radar-only and Comm-only are solved by our "
            f"implementation of PDD-AO, the paper's method. {BEST} and {VIRTUAL} are our "
            f"additions. The paper does not say how {ZF} places its antennas; here they are "
            "searched for its own ISLR."
        ),
        "Settings": settings.model_dump_json(exclude_none=True),
    }
    return Document(
        "The paper, reproduced",
        findings.answer(table, data),
        [],
        findings.exceptions(data, settings),
        sections,
        facts,
        _summary(table),
        _summary(others).only("id paper ours verdict"),
        {"claims.csv": table},
    )


def _with_figures_as_text(table: pd.DataFrame) -> pd.DataFrame:
    rows = list(table.itertuples())
    return table.assign(
        ours_text=[
            f"{r.ours:.3g} ({r.ours_min:.3g} to {r.ours_max:.3g})" if r.draws else "–" for r in rows
        ],
        reach_text=[
            f"{r.draws_reaching} of {r.draws} ({r.share_low:.1%} to {r.share_high:.1%})"
            for r in rows
        ],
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


def _gains(data: Measurements) -> Table:
    parts = ["gain", "illumination", "sidelobes"]
    groups = gain_shares(data).groupby(["geometry", "scheme"], sort=False)
    means = groups[parts].mean().assign(draws=groups.size()).reset_index()
    columns: Columns = {
        "geometry": ("Geometry", ""),
        "scheme": ("MA against", ""),
        "gain": ("Gain in Pd", ".3f"),
        "illumination": ("From illumination", ".3f"),
        "sidelobes": ("From sidelobes", ".3f"),
        "draws": ("Draws", "d"),
    }
    caption = (
        "MA's mean gain at Pfa = 1e-3. Illumination's part is what would remain if neither design "
        "had range-Doppler sidelobes."
    )
    return Table("detection-gain", caption, means.sort_values("geometry", kind="stable"), columns)
