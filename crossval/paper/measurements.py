"""Everything that the figures and claims need, measured on the stored designs."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from crossval.paper.experiments import BEST, PROPOSED, ZF, Settings
from crossval.paper.link import expected_ser, simulate_ser
from crossval.paper.radar import simulate_detection
from crossval.referee.cuts import angular_cut_db, range_doppler_db, slices_db
from crossval.study.results import Results
from solvers.problem import Design, Instance

ZF_AT_QOS = f"{ZF}, scaled to the QoS"
# Readings of the open geometry: (factor on both ranges, strong at the weak one's range, any cell).
DETECTORS = {
    "stated geometry": (1, False, False),
    "twice the ranges": (2, False, False),
    "four times the ranges": (4, False, False),
    "equal ranges": (1, True, False),
    "weak target in any cell": (1, False, True),
    "equal ranges, any cell": (1, True, True),
}
ROC_PFA = (1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3, 0.9)
RCS_PFA, RCS_DBSM = 1e-4, range(-25, 36, 5)
_SETTLED_DB = 0.05


@dataclass(frozen=True, eq=False)
class Measurements:
    """Tidy tables with `scheme` and `seed` columns. `cells` has `score_db`, NaN where a scheme has
    no usable design; the others hold usable designs only."""

    cells: pd.DataFrame
    histories: pd.DataFrame
    shapes: pd.DataFrame
    slices: pd.DataFrame
    cuts: pd.DataFrame
    roc: pd.DataFrame
    rcs: pd.DataFrame
    ser: pd.DataFrame


def measure(results: Results, settings: Settings) -> Measurements:
    table = results.table
    # The paper's ZF ignores the constraints, so it is compared whether or not it meets them.
    usable = table["feasible"] | ((table["scheme"] == ZF) & (table["design_file"] != ""))
    cells = table.assign(score_db=table["islr_db"].where(usable))

    @cache
    def stored(key: str) -> tuple[Instance, Design]:
        return results.instance(key), results.design(key)

    def collect(rows: pd.DataFrame, columns: str, function: Any) -> pd.DataFrame:
        records = [
            {"scheme": row.scheme, "seed": row.seed, "users": row.users, "qos_db": row.qos_db}
            | record
            for row in rows[usable[rows.index]].itertuples()
            for record in function(*stored(row.key), row, settings)
        ]
        return pd.DataFrame(records, columns=["scheme", "seed", *columns.split()])

    base, detection, qos = (
        table[table["experiment"] == name] for name in ("base", "detection", "qos")
    )
    trials = settings.detection_trials
    roc = partial(_detections, [settings.weak.rcs_dbsm], ROC_PFA, trials)
    against_rcs = partial(_detections, RCS_DBSM, (RCS_PFA,), trials // 20)
    rates = "pfa measured_pfa pd"
    return Measurements(
        cells,
        _histories(results, cells),
        collect(base, "range_db doppler_db range_doppler_db angular_islr_db width_deg", _shape),
        collect(base[base["seed"] == 0], "axis bin angle_deg level_db", _slices),
        collect(base[base["seed"] == 0], "angle_deg level_db", _cut),
        collect(detection, f"detector {rates}", roc),
        collect(detection, f"detector rcs_dbsm {rates}", against_rcs),
        collect(
            qos[qos["scheme"].isin((PROPOSED, BEST, ZF))],
            "users qos_db errors symbols expected_ser",
            _ser,
        ),
    )


def _histories(results: Results, cells: pd.DataFrame) -> pd.DataFrame:
    rows = cells[cells["experiment"].isin(("base", "more users")) & (cells["scheme"] == PROPOSED)]
    records = [
        (row.scheme, row.seed, row.users, step, value)
        for row in rows.itertuples()
        for step, value in enumerate(results.history(row.key).get("islr_db", []), start=1)
    ]
    return pd.DataFrame(records, columns=["scheme", "seed", "users", "iteration", "islr_db"])


def settling_iteration(history: pd.Series) -> int:
    """The first iteration after which the ISLR stays within 0.05 dB of its last value."""
    away = np.flatnonzero((history - history.iloc[-1]).abs() > _SETTLED_DB)
    return int(away[-1]) + 2 if away.size else 1


def _shape(instance: Instance, design: Design, *_: Any) -> Iterator[dict[str, Any]]:
    plane, cut = range_doppler_db(instance, design), angular_cut_db(instance, design)
    power, angles = 10 ** (cut / 10), instance.angles_deg
    below = angles[cut < -3]
    left, right = below[below < instance.target_deg], below[below > instance.target_deg]
    yield {
        "range_db": plane[1:, 0].max(initial=-300),
        "doppler_db": plane[0, 1:].max(initial=-300),
        "range_doppler_db": plane.ravel()[1:].max(initial=-300),
        "angular_islr_db": 10
        * np.log10(power[~instance.in_mainlobe].sum() / power[instance.in_mainlobe].sum()),
        "width_deg": right.min(initial=90) - left.max(initial=-90),
    }


def _slices(instance: Instance, design: Design, *_: Any) -> Iterator[dict[str, Any]]:
    for axis, levels in zip(("delay", "Doppler"), slices_db(instance, design), strict=True):
        count = levels.shape[1]
        for (angle, index), level in np.ndenumerate(levels):
            centred = (index + count // 2) % count - count // 2
            yield {
                "axis": axis,
                "bin": centred,
                "angle_deg": instance.angles_deg[angle],
                "level_db": round(level, 1),
            }


def _cut(instance: Instance, design: Design, *_: Any) -> Iterator[dict[str, Any]]:
    for angle, level in zip(instance.angles_deg, angular_cut_db(instance, design), strict=True):
        yield {"angle_deg": angle, "level_db": level}


def _detections(
    rcs_dbsm: Sequence[float], pfa: tuple[float, ...], trials: int, *measured: Any
) -> Iterator[dict[str, Any]]:
    for detector, rcs in itertools.product(DETECTORS, rcs_dbsm):
        yield from _detect(detector, rcs, pfa, trials, *measured)


def _detect(
    detector: str,
    rcs: float,
    pfa: tuple[float, ...],
    trials: int,
    instance: Instance,
    design: Design,
    row: Any,
    settings: Settings,
) -> Iterator[dict[str, Any]]:
    factor, equal_ranges, anywhere = DETECTORS[detector]
    weak, strong = settings.weak.target(), settings.strong.target()
    strong = replace(
        strong, range_m=factor * (weak if equal_ranges else strong).distance_m(instance)
    )
    weak = replace(weak, rcs_dbsm=rcs, range_m=factor * weak.distance_m(instance))
    for found in simulate_detection(
        instance,
        design,
        weak,
        strong,
        pfa,
        anywhere=anywhere,
        trials=trials,
        seed=row.seed,
    ):
        yield {
            "detector": detector,
            "rcs_dbsm": rcs,
            "pfa": found.design_pfa,
            "measured_pfa": found.false_alarms.value,
            "pd": found.detections.value,
        }


def _ser(
    instance: Instance, design: Design, row: Any, settings: Settings
) -> Iterator[dict[str, Any]]:
    designs = {row.scheme: design}
    if row.scheme == ZF:  # the paper's formula spends the budget, but its text scales ZF with QoS
        designs[ZF_AT_QOS] = Design(design.x / max(row.ci_margin, 1), design.positions)
    for scheme, sent in designs.items():
        rate = simulate_ser(instance, sent, settings.ser_frames, row.seed)
        yield {
            "scheme": scheme,
            "errors": rate.events,
            "symbols": rate.trials,
            "expected_ser": expected_ser(instance, sent),
        }
