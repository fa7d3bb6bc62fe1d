"""The claims of the paper's simulation section, each as a quantity measured on every draw."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from crossval.paper.experiments import BEST, COMM, FPA, PROPOSED, RADAR, USERS, ZF
from crossval.paper.measurements import DETECTORS, ZF_AT_QOS, Measurements, settling_iteration

DB_TOLERANCE, PD_TOLERANCE = 1.0, 0.05
_MA = {"PDD-AO": PROPOSED, "decomposition": BEST}
_SLACK_DB = 0.01  # a trend is not broken by a change this small
_SLACK_PD = 0.01
Readings = dict[str, pd.Series]


@dataclass(frozen=True, eq=False)
class Claim:
    """`readings` gives the quantity by seed under each choice of what the paper leaves open; the
    first is our default. With no `paper` value the claim is an ordering, which holds where the
    quantity is positive."""

    id: str
    statement: str
    unit: str
    readings: Readings
    paper: float | None = None
    tolerance: float = 0.0


def claims(data: Measurements) -> list[Claim]:
    return [
        *_convergence(data),
        *_ambiguity(data),
        *_detection(data),
        *_tradeoff(data),
        *_ser(data),
        *_antennas(data),
    ]


def _for_ma(quantity: Callable[[str], pd.Series]) -> Readings:
    """The paper names no starting array, so the searched one is a second reading."""
    return {name: quantity(scheme) for name, scheme in _MA.items()}


def _wide(rows: pd.DataFrame, value: str, by: Sequence[str] = ()) -> pd.DataFrame:
    """Schemes as columns, indexed by seed and `by`. A scheme with no design is NaN."""
    table = rows.groupby(["seed", *by, "scheme"])[value].first().unstack("scheme")
    return table.reindex(columns=[PROPOSED, BEST, *FPA, ZF, ZF_AT_QOS, RADAR, COMM]).astype(float)


def _least(values: pd.DataFrame | pd.Series) -> pd.Series:
    """The worst case in each draw, over the comparisons that could be made."""
    return (
        (values.min(axis=1) if isinstance(values, pd.DataFrame) else values).groupby("seed").min()
    )


def _steps(values: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    """Changes along the innermost index level."""
    return values.groupby(values.index.names[:-1]).diff()


def _scores(data: Measurements, experiment: str, by: Sequence[str] = ()) -> pd.DataFrame:
    return _wide(data.cells[data.cells["experiment"] == experiment], "score_db", by)


def _convergence(data: Measurements) -> Iterator[Claim]:
    rise = _scores(data, "more users") - _scores(data, "base")
    yield Claim(
        "users-rise",
        "The ISLR rises from K = 2 to K = 4",
        "dB",
        _for_ma(rise.get),
        5.84,
        DB_TOLERANCE,
    )
    settling = (
        data.histories.groupby(["seed", "users"])["islr_db"]
        .agg(settling_iteration)
        .unstack()
        .reindex(columns=USERS)
    )
    slower = {"PDD-AO": settling[USERS[1]] - settling[USERS[0]]}
    yield Claim(
        "users-slower",
        "PDD-AO settles (to 0.05 dB) later at K = 4 than at K = 2",
        "iterations",
        slower,
    )


def _ambiguity(data: Measurements) -> Iterator[Claim]:
    for name, column, paper in (("range", "range_db", 10.64), ("Doppler", "doppler_db", 3.44)):
        peaks = _wide(data.shapes, column)
        statement = f"MA's peak {name} sidelobe at the target angle is below FPA-dense's"
        yield Claim(
            f"{name.lower()}-sidelobe",
            statement,
            "dB",
            _for_ma(peaks.rsub(peaks[FPA[0]], axis=0).get),
            paper,
            DB_TOLERANCE,
        )
    peaks, leakage, width = (
        _wide(data.shapes, c) for c in ("range_doppler_db", "angular_islr_db", "width_deg")
    )
    fixed = list(FPA)
    yield Claim(
        "radar-nulls",
        "Radar-only's range-Doppler sidelobes vanish (below -100 dB)",
        "dB",
        {"PDD-AO": -100 - peaks[RADAR]},
    )
    yield Claim(
        "comm-sidelobes",
        "Comm-only's peak range-Doppler sidelobe is above each FPA scheme's",
        "dB",
        {"PDD-AO": peaks[COMM] - peaks[fixed].max(axis=1)},
    )
    yield Claim(
        "dense-broad",
        "FPA-dense has a wider 3 dB mainlobe than FPA-random and FPA-sparse",
        "degrees",
        {"PDD-AO": width[FPA[0]] - width[fixed[1:]].max(axis=1)},
    )
    yield Claim(
        "angular-ma",
        "MA's angular ISLR is below each FPA scheme's",
        "dB",
        _for_ma(lambda ma: leakage[fixed].min(axis=1) - leakage[ma]),
    )
    yield Claim(
        "angular-radar",
        "MA's angular ISLR is no more than 1 dB above Radar-only's",
        "dB",
        _for_ma(lambda ma: leakage[RADAR] + DB_TOLERANCE - leakage[ma]),
    )
    yield Claim(
        "angular-comm",
        "Comm-only has the largest angular ISLR",
        "dB",
        _for_ma(lambda ma: leakage[COMM] - leakage[[ma, RADAR, *FPA]].max(axis=1)),
    )


def _detection(data: Measurements) -> Iterator[Claim]:
    at_rate = data.roc[data.roc["pfa"] == 1e-3]
    roc = {name: _wide(at_rate[at_rate["detector"] == name], "pd") for name in DETECTORS}
    rcs = {
        name: _wide(data.rcs[data.rcs["detector"] == name], "pd", ["rcs_dbsm"])
        for name in DETECTORS
    }

    def readings(
        quantity: Callable[[pd.DataFrame, str], pd.Series], tables: dict[str, pd.DataFrame] = roc
    ) -> Readings:
        return {
            f"{name}, {detector}": quantity(table, ma)
            for detector, table in tables.items()
            for name, ma in _MA.items()
        }

    yield Claim(
        "pd-ma",
        "MA detects the weak target at Pfa = 1e-3",
        "Pd",
        readings(lambda pd_, ma: pd_[ma]),
        0.460,
        PD_TOLERANCE,
    )
    for scheme, paper in zip(FPA, (0.231, 0.119, 0.112), strict=True):
        found = {name: table[scheme] for name, table in roc.items()}
        yield Claim(
            f"pd-{scheme[4:]}",
            f"{scheme} detects the weak target at Pfa = 1e-3",
            "Pd",
            found,
            paper,
            PD_TOLERANCE,
        )
    for name, scheme in (("zf", ZF), ("comm", COMM)):
        below = {detector: 0.05 - table[scheme] for detector, table in roc.items()}
        yield Claim(f"pd-{name}", f"{scheme}'s Pd at Pfa = 1e-3 is below 0.05", "Pd", below)
    rivals = [*FPA, ZF, COMM]
    yield Claim(
        "pd-ma-leads",
        "MA's Pd is above the FPA schemes', ZF's and Comm-only's",
        "Pd",
        readings(lambda t, ma: t[ma] - t[rivals].max(axis=1)),
    )
    yield Claim(
        "pd-radar-leads",
        "No scheme's Pd is above Radar-only's (by more than 0.01)",
        "Pd",
        readings(lambda t, ma: t[RADAR] + _SLACK_PD - t[[ma, *rivals]].max(axis=1)),
    )
    order = {name: _least(t[list(FPA)].diff(-1, axis=1)) for name, t in roc.items()}
    yield Claim("pd-fpa-order", "Pd falls from FPA-dense to FPA-random to FPA-sparse", "Pd", order)
    rising = {name: _least(_steps(t)) + _SLACK_PD for name, t in rcs.items()}
    yield Claim(
        "rcs-rising", "No scheme's Pd falls (by more than 0.01) as the RCS grows", "Pd", rising
    )

    def low_rcs_lead(table: pd.DataFrame, ma: str) -> pd.Series:
        means = table[table.index.get_level_values("rcs_dbsm") <= 0].groupby("seed").mean()
        return means[ma] - means[rivals].max(axis=1)

    yield Claim(
        "rcs-ma-leads",
        "Up to 0 dBsm, MA's mean Pd is above those schemes' too",
        "Pd",
        readings(low_rcs_lead, rcs),
    )


def _tradeoff(data: Measurements) -> Iterator[Claim]:
    by_qos, by_users = (
        _scores(data, "qos", ["users", "qos_db"]),
        _scores(data, "qos", ["qos_db", "users"]),
    )
    ends = by_qos.groupby(["seed", "users"])
    rise = ends.last() - ends.first()
    yield Claim(
        "qos-rise",
        "Each SLP scheme's ISLR is higher at the highest QoS than at the lowest",
        "dB",
        _for_ma(lambda ma: _least(rise[[ma, *FPA]])),
    )
    yield Claim(
        "users-order",
        "Each SLP scheme's ISLR is higher at K = 4 than at K = 2, at every QoS",
        "dB",
        _for_ma(lambda ma: _least(_steps(by_users[[ma, *FPA]]))),
    )
    yield Claim(
        "qos-ma-fpa",
        "MA's ISLR is below each FPA scheme's at every QoS and K",
        "dB",
        _for_ma(lambda ma: _least(by_qos[list(FPA)].sub(by_qos[ma], axis=0))),
    )
    yield Claim(
        "qos-ma-zf",
        "MA's ISLR is below ZF's on average over QoS and K",
        "dB",
        _for_ma(lambda ma: (by_qos[ZF] - by_qos[ma]).groupby("seed").mean()),
    )
    yield Claim(
        "zf-flat",
        "ZF's ISLR varies by less than 1 dB over QoS",
        "dB",
        {"ZF": _least(DB_TOLERANCE - (ends[ZF].max() - ends[ZF].min()))},
    )


def _ser(data: Measurements) -> Iterator[Claim]:
    ser = _wide(data.ser, "expected_ser", ["users", "qos_db"])
    ends = ser.groupby(["seed", "users"])
    fall, zf_readings = (
        ends.first() - ends.last(),
        {"ZF at full power": ZF, "ZF scaled to the QoS": ZF_AT_QOS},
    )
    yield Claim(
        "ser-ma-falls",
        "MA's SER is lower at the highest QoS than at the lowest",
        "SER",
        _for_ma(lambda ma: _least(fall[ma])),
    )
    # At full power ZF does not depend on QoS, so only rounding could make its SER fall.
    falling = {name: _least(fall[zf] - 1e-6 * ends.first()[zf]) for name, zf in zf_readings.items()}
    yield Claim(
        "ser-zf-falls", "ZF's SER is lower at the highest QoS than at the lowest", "SER", falling
    )
    lower = {
        f"{name}, {reading}": _least(ser[zf] - ser[ma])
        for reading, zf in zf_readings.items()
        for name, ma in _MA.items()
    }
    yield Claim("ser-ma-zf", "MA's SER is below ZF's at every QoS and K", "SER", lower)


def _antennas(data: Measurements) -> Iterator[Claim]:
    scores = _scores(data, "antennas", ["n_tx"])
    steps, ends = _steps(scores), scores.groupby("seed")
    yield Claim(
        "antennas-ma-falls",
        "MA's ISLR falls with every increase in n_tx",
        "dB",
        _for_ma(lambda ma: _least(-steps[ma])),
    )
    yield Claim(
        "antennas-ma-fpa",
        "MA's ISLR is below each FPA scheme's at every n_tx",
        "dB",
        _for_ma(lambda ma: _least(scores[list(FPA)].sub(scores[ma], axis=0))),
    )
    for scheme in FPA[1:]:
        rise = {"PDD-AO": steps[scheme].groupby("seed").max() - _SLACK_DB}
        yield Claim(
            f"antennas-{scheme[4:]}", f"{scheme}'s ISLR rises at some increase in n_tx", "dB", rise
        )
    yield Claim(
        "antennas-zf",
        "ZF's ISLR is higher at the most antennas than at the fewest",
        "dB",
        {"ZF": ends[ZF].last() - ends[ZF].first()},
    )
