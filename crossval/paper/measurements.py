"""Everything that the figures and claims need, measured on the stored designs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from crossval.paper.detection import (
    ON_THE_BINS,
    PFA,
    REFITTED,
    Exposure,
    Geometry,
    exposure,
    far_field_m,
    geometries,
    side_geometries,
)
from crossval.paper.experiments import (
    BEST,
    OUR_ZF,
    PROPOSED,
    UNIFORM_STARTS,
    ZF,
    Settings,
)
from crossval.paper.link import simulate_ser
from crossval.paper.radar import Target, simulate_detection
from crossval.referee.continuous import angular_cut_db, range_doppler_db
from crossval.referee.definitions import ambiguity
from crossval.referee.merits import merits
from crossval.referee.symbol_errors import expected_ser
from crossval.study.results import Results
from solvers.problem import Design, Instance

ZF_AT_QOS = f"{ZF}, scaled to the QoS"
ROC_PFA = (1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3, 0.6, 0.9)
RCS_PFA, RCS_DBSM = 1e-4, np.arange(-20, 21, 2.5)
_RANGES, _RANGE_FACTOR = 12, 1.8  # points of the sweep, and its reach to either side
Records = Iterator[dict[str, Any]]
_Detector = Callable[[Exposure, Geometry], Records]


@dataclass(frozen=True, eq=False)
class Measurements:
    """Tidy tables with `scheme` and `seed` columns. `cells` has `score_db`, NaN where a scheme has
    no usable design; the others hold usable designs only.

    `chances` has Pd at the paper's false-alarm rate under each of `geometries` and
    `side_geometries`, with and without the design's sidelobes, and the `exposure` that it comes
    from. `curves` has Pd against the false-alarm rate under each. `roc` is simulated, and like
    `ranges` belongs to the first geometry. `symbol_range_m` is the range of a delay of one symbol.
    `first_designs` has each scheme's design for the first draw.
    """

    cells: pd.DataFrame
    histories: pd.DataFrame
    shapes: pd.DataFrame
    first_designs: dict[str, tuple[Instance, Design]]
    ser: pd.DataFrame
    geometries: list[Geometry]
    side_geometries: list[Geometry]
    far_field_m: float
    symbol_range_m: float
    chances: pd.DataFrame
    curves: pd.DataFrame
    roc: pd.DataFrame
    rcs: pd.DataFrame
    ranges: pd.DataFrame


def measure(results: Results, settings: Settings) -> Measurements:
    table = results.table
    # The paper's ZF ignores the constraints, so it is compared whether or not it meets them.
    usable = table["feasible"] | (
        table["scheme"].isin((ZF, *OUR_ZF)) & (table["design_file"] != "")
    )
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
    frame = results.instance(detection["key"].iloc[0])

    @cache
    def exposed(key: str, weak_offset_deg: float, bin_offset: float) -> Exposure:
        return exposure(*stored(key), settings, weak_offset_deg, bin_offset)

    def exposures(scheme: str, where: Geometry) -> list[Exposure]:
        keys = detection.loc[usable & (detection["scheme"] == scheme), "key"]
        return [exposed(key, where.weak_offset_deg, where.bin_offset) for key in keys]

    def detect(
        columns: str, function: _Detector, wheres: list[Geometry], briefly: Sequence[Geometry] = ()
    ) -> pd.DataFrame:
        """On every draw under `wheres`, and on the first draws under `briefly`."""

        def under_each(_: Instance, __: Design, row: Any, ___: Settings) -> Records:
            is_first = row.seed in settings.seeds(settings.draws)
            for where in [*wheres, *briefly] if is_first else wheres:
                own = exposed(row.key, where.weak_offset_deg, where.bin_offset)
                yield from ({"geometry": where.name} | record for record in function(own, where))

        return collect(detection, f"geometry {columns}", under_each)

    readings = geometries(frame, settings, exposures(PROPOSED, ON_THE_BINS))
    aside = side_geometries(frame, settings, readings[0], exposures)
    chief = [readings[0], *(where for where in aside if where.name == REFITTED)]
    others = [where for where in readings + aside if where not in chief]
    first = base[base["seed"] == settings.first_seed]
    shapes = "range_db doppler_db range_doppler_db leakage_db angle_db angular_islr_db width_deg"
    shapes += " continuous_range_db continuous_doppler_db continuous_range_doppler_db"
    return Measurements(
        cells,
        _histories(results, cells),
        collect(base, shapes, _shape),
        {row["scheme"]: stored(row["key"]) for _, row in first[usable[first.index]].iterrows()},
        collect(
            qos[qos["scheme"].isin((PROPOSED, UNIFORM_STARTS, BEST, ZF))],
            "users qos_db errors symbols expected_ser",
            _ser,
        ),
        readings,
        aside,
        far_field_m(frame),
        Target(0, frame.n_subcarriers, 0).distance_m(frame),
        detect("pd pd_without_sidelobes exposure", _chances, readings + aside),
        detect("pfa pd", _curves, chief, others),
        collect(
            detection[detection["scheme"] != UNIFORM_STARTS],
            "pfa measured_pfa pd pd_high",
            partial(_roc, readings[0]),
        ),
        detect("rcs_dbsm pd", partial(_against_rcs, settings), chief, others),
        detect("range_m pd", partial(_against_range, far_field_m(frame)), readings[:1]),
    )


def _histories(results: Results, cells: pd.DataFrame) -> pd.DataFrame:
    own = PROPOSED, UNIFORM_STARTS
    rows = cells[cells["experiment"].isin(("base", "more users")) & (cells["scheme"].isin(own))]
    records = [
        (row.scheme, row.seed, row.users, number, step.islr_db, step.max_violation)
        for row in rows.itertuples()
        for number, step in enumerate(results.history(str(row.key)).itertuples(), start=1)
    ]
    columns = ["scheme", "seed", "users", "iteration", "islr_db", "max_violation"]
    return pd.DataFrame(records, columns=columns)


def settling_iteration(history: pd.Series, within_db: float) -> int:
    """The first iteration from which the ISLR stays this close to its last value."""
    away = np.flatnonzero((history - history.iloc[-1]).abs() > within_db)
    return int(away[-1]) + 2 if away.size else 1


def _shape(instance: Instance, design: Design, *_: Any) -> Records:
    angles, found = instance.angles_deg, merits(instance, design)
    plane, cut = range_doppler_db(instance, design), angular_cut_db(instance, design, angles)
    power = 10 ** (cut / 10)
    below = angles[cut < -3]
    left, right = below[below < instance.target_deg], below[below > instance.target_deg]
    yield {
        "range_db": plane[1:, 0].max(initial=-300),
        "doppler_db": plane[0, 1:].max(initial=-300),
        "range_doppler_db": plane.ravel()[1:].max(initial=-300),
        "leakage_db": _leakage_db(instance, design),
        "continuous_range_db": found.continuous_range_sidelobe_db,
        "continuous_doppler_db": found.continuous_doppler_sidelobe_db,
        "continuous_range_doppler_db": np.fmax(
            found.continuous_range_sidelobe_db, found.continuous_doppler_sidelobe_db
        ),
        "angle_db": found.peak_angle_sidelobe_db,
        "angular_islr_db": 10
        * np.log10(power[~instance.in_mainlobe].sum() / power[instance.in_mainlobe].sum()),
        "width_deg": right.min(initial=90) - left.max(initial=-90),
    }


def _leakage_db(instance: Instance, design: Design) -> float:
    """The energy of the nonzero range-Doppler cells at all angles, over the mainlobe's energy."""
    energy = np.abs(ambiguity(instance, design)).reshape(instance.angles_deg.size, -1) ** 2
    return 10 * np.log10(max(energy[:, 1:].sum() / energy[instance.in_mainlobe, 0].sum(), 1e-30))


def _chances(own: Exposure, where: Geometry) -> Records:
    yield {
        "pd": own.detections(where, PFA)[0],
        "pd_without_sidelobes": own.without_sidelobes().detections(where, PFA)[0],
        "exposure": own,
    }


def _curves(own: Exposure, where: Geometry) -> Records:
    for pfa in ROC_PFA:
        yield {"pfa": pfa, "pd": own.detections(where, pfa)[0]}


def _roc(
    where: Geometry, instance: Instance, design: Design, row: Any, settings: Settings
) -> Records:
    targets = settings.weak.at(where.weak_m), settings.strong.at(where.strong_m)
    for found in simulate_detection(
        instance,
        design,
        *targets,
        ROC_PFA,
        anywhere=True,
        trials=settings.detection_trials,
        seed=row.seed,
    ):
        yield {
            "pfa": found.design_pfa,
            "measured_pfa": found.false_alarms.value,
            "pd": found.detections.value,
            "pd_high": found.detections.interval[1],
        }


def _against_rcs(settings: Settings, own: Exposure, where: Geometry) -> Records:
    chances = own.detections(where, RCS_PFA, list(RCS_DBSM - settings.weak.rcs_dbsm))
    for rcs, chance in zip(RCS_DBSM, chances, strict=True):
        yield {"rcs_dbsm": rcs, "pd": chance}


def _against_range(nearest_m: float, own: Exposure, where: Geometry) -> Records:
    nearest = np.clip(nearest_m / min(where.weak_m, where.strong_m), 1 / _RANGE_FACTOR, 1.0)
    for factor in np.geomspace(nearest, _RANGE_FACTOR, _RANGES):
        moved = where._replace(weak_m=factor * where.weak_m, strong_m=factor * where.strong_m)
        yield {"range_m": moved.weak_m, "pd": own.detections(moved, PFA)[0]}


def _ser(instance: Instance, design: Design, row: Any, settings: Settings) -> Records:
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
