"""The page of `crossval verify --report`."""

from functools import partial
from typing import Any

import pandas as pd

from crossval.referee.assessment import Assessment, assess
from crossval.referee.constraints import constraints_of
from crossval.referee.merits import merits
from crossval.referee.rounding import ceiling_db, floor_db
from crossval.referee.verdict import Verification
from crossval.report import amplifier_figures, design_figures, robustness
from crossval.report.document import Chapter, Columns, Document, Figure, Table, yes_no
from crossval.report.run import MERITS, MERITS_CAPTION, describe
from crossval.running.machine import describe_machine
from solvers.problem import Design, Instance, Problem

_OWN, _BEST = "This design", "Best found"


def design_document(
    instance: Instance, design: Design, problem: Problem, result: Verification, best: Design | None
) -> Document:
    """`best` is a feasible design from the position search, if one was made."""
    designs, rows = {_OWN: design}, [{"design": _OWN, **vars(result)}]
    if best is not None and best is not design:
        rival = assess(instance, best, problem)
        if not _is_beaten(rival, problem, result):
            designs[_BEST] = best
            rows.append({"design": _BEST, **vars(rival), **vars(merits(instance, best))})
    scores = _scores(rows, problem)
    if best is None:
        searched = "No search gave another array to compare it with."
    elif _BEST in designs:
        searched = "The second array is the best that a search found, and not a proven optimum."
    else:
        searched = "A search found no better array. That does not prove that none exists."
    sections = [
        robustness.design_chapter(result, problem),
        Chapter("Received symbols", _constellation(instance, design, problem)),
        Chapter(
            "Ambiguity function", _ambiguity(instance, designs) if result.illumination_w else []
        ),
        Chapter(
            "Array",
            [
                Figure(
                    "array",
                    f"Antenna positions on the rail. {searched}",
                    partial(design_figures.draw_arrays, instance, designs),
                ),
                _antennas(instance, design, result),
            ],
        ),
        Chapter("Amplifiers", _amplifiers(instance, design) if result.power_w else []),
        Chapter("Constraints and bounds", [_constraints(instance, result)], True),
        Chapter("How the files were read", [], True, list(result.notes)),
    ]
    facts = {"Scenario": describe(instance), "Problem": str(problem)}
    facts |= {"Instance": instance.fingerprint[:12], "Versions": describe_machine()["versions"]}
    exceptions = [*(f"Hint: {hint}" for hint in result.hints), *result.warnings]
    title = f"Verdict: {result.verdict}"
    return Document(title, [result.statement], [*scores], exceptions, sections, facts, scores[0])


def _is_beaten(rival: Assessment, problem: Problem, result: Verification) -> bool:
    if problem is Problem.COMM:
        return result.feasible and result.ci_margin >= rival.ci_margin
    return result.feasible and result.islr_db <= rival.islr_db


def _scores(rows: list[dict[str, Any]], problem: Problem) -> list[Table]:
    columns: Columns = {
        "design": ("Design", ""),
        "feasible": ("Feasible", yes_no),
        "islr_db": ("3D ISLR (dB)", ".3f"),
        "continuous_islr_db": MERITS["continuous_islr_db"],
    }
    if problem is not Problem.RADAR:
        columns |= {"ci_margin": ("CI margin (1 meets QoS)", ".4f"), "ser": ("SER", ".3g")}
    others = {name: column for name, column in MERITS.items() if name not in columns}
    return [
        Table("scores", "The referee's scores.", pd.DataFrame(rows), columns),
        Table("merits", MERITS_CAPTION, pd.DataFrame(rows), {"design": ("Design", ""), **others}),
    ]


def _constellation(instance: Instance, design: Design, problem: Problem) -> list[Table | Figure]:
    if problem is Problem.RADAR:
        return []
    caption = (
        "What each user receives without noise, in units of σ·√Γ. Each symbol must lie in its own "
        "shaded region of constructive interference (CI). A cross marks a symbol that does not, "
        "even if it lies in the region of another symbol."
    )
    if instance.n_users > design_figures.MOST_USERS:
        caption += f" These are the {design_figures.MOST_USERS} users with the least margin."
    draw = partial(design_figures.draw_constellation, instance, design, problem)
    return [Figure("constellation", caption, draw)]


def _ambiguity(instance: Instance, designs: dict[str, Design]) -> list[Table | Figure]:
    caption = (
        "Above: this design's ambiguity function at zero Doppler, and at zero delay. Below: its "
        "three cuts through the target. The response is continuous. The dots mark the grid's "
        "angles and the whole bins, which are all that the ISLR counts. The mainlobe is shaded."
    )
    return [Figure("ambiguity", caption, partial(design_figures.draw_ambiguity, instance, designs))]


def _amplifiers(instance: Instance, design: Design) -> list[Table | Figure]:
    powers = "Each antenna's power. " + (
        "The scenario does not limit it."
        if amplifier_figures.power_limits(instance) is None
        else "The marks are its limit."
    )
    envelopes = (
        "Each antenna's |s|² in the OFDM symbol that holds its highest peak. The dots are the "
        "whole samples, and a cross is a sample that breaks a limit."
    )
    if instance.n_tx > amplifier_figures.MOST_ANTENNAS:
        envelopes += (
            f" These are the {amplifier_figures.MOST_ANTENNAS} antennas with the highest PAPR."
        )
    return [
        Figure("powers", powers, partial(amplifier_figures.draw_powers, instance, design)),
        Figure("envelopes", envelopes, partial(amplifier_figures.draw_envelopes, instance, design)),
    ]


def _antennas(instance: Instance, design: Design, result: Verification) -> Table:
    data = pd.DataFrame(
        {
            "number": range(1, design.positions.size + 1),
            "position": design.positions,
            "power": result.antenna_power_w,
            "papr": result.antenna_papr_db,
        }
    )
    columns: Columns = {
        "number": ("Antenna", "d"),
        "position": ("Position (wavelengths)", ".4f"),
        "power": ("Power (W)", ".4g"),
        "papr": ("PAPR (dB)", ".2f"),
    }
    caption = f"Power and PAPR from the time signal, oversampled {instance.oversampling} times."
    return Table("antennas", caption, data, columns)


def _constraints(instance: Instance, result: Verification) -> Table:
    rows = {
        **{
            f"{c.heading} violation": f"{vars(result)[f'{c.name}_violation']:.3g}"
            for c in constraints_of(instance)
        },
        "Power (W a symbol)": f"{result.power_w:.6g}",
        "Illumination (W a symbol)": f"{result.illumination_w:.6g}",
        f"Proven lower bound for {result.scope} (dB)": floor_db(result.lower_bound_db),
        f"Proven gap for {result.scope} (dB)": ceiling_db(result.gap_db),
        "KKT residual, positions held": f"{result.kkt_residual:.1e}",
        "Rank of the waveform": str(result.rank),
    }
    data = pd.DataFrame([row for row in rows.items() if row[1] != "nan"], columns=["name", "value"])
    caption = (
        "Each violation is a fraction of the constraint's threshold. For positions, it is in "
        "wavelengths. Feasible means at most 1e-6."
    )
    return Table("constraints", caption, data, {"name": ("Quantity", ""), "value": ("Value", str)})
