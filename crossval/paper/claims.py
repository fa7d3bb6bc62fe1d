"""The claims of the paper's simulation section, in our words.

Where the paper gives no number for "few", "generally" or "approaches", the limit is ours.
"""

from collections.abc import Iterator, Sequence

import pandas as pd

from crossval.paper.claim import (
    DB_TOLERANCE,
    Claim,
    Reading,
    by_start,
    least,
    only,
    share_positive,
    steps,
    wide,
)
from crossval.paper.detection_claims import detection_claims
from crossval.paper.experiments import COMM, DENSE_ZF, FPA, PROPOSED, RADAR, USERS, ZF
from crossval.paper.measurements import ZF_AT_QOS, Measurements, settling_iteration

_SLACK_DB = 0.01  # a change this small is no change
_FIXED = list(FPA)
_ZF_SCALING = "ZF's scaling"
_ZF_READINGS = {"ZF at full power (its equation)": ZF, "ZF scaled to the QoS (its text)": ZF_AT_QOS}


def claims(data: Measurements) -> list[Claim]:
    return [
        *_convergence(data),
        *_range_doppler(data),
        *_angles(data),
        *detection_claims(data),
        *_tradeoff(data),
        *_ser(data),
        *_antennas(data),
    ]


def scores(data: Measurements, experiment: str, by: Sequence[str] = ()) -> pd.DataFrame:
    return wide(data.cells[data.cells["experiment"] == experiment], "score_db", by)


def _convergence(data: Measurements) -> Iterator[Claim]:
    def settling(within_db: float) -> pd.DataFrame:
        histories = data.histories.groupby(["seed", "users"])["islr_db"]
        return histories.agg(settling_iteration, within_db).unstack().reindex(columns=USERS)

    rise, settled = scores(data, "more users") - scores(data, "base"), settling(0.05)
    yield Claim(
        "converges-fast",
        "PDD-AO nears its final ISLR within a few outer iterations",
        "the iteration from which it stays within 0.5 dB, at K = 2",
        "iterations",
        only(settling(0.5)[USERS[0]]),
        "at most",
        10,
    )
    yield Claim(
        "users-rise",
        "The ISLR rises by about 5.84 dB from K = 2 to K = 4",
        "the rise",
        "dB",
        only(rise[PROPOSED]),
        "=",
        5.84,
        DB_TOLERANCE,
    )
    yield Claim(
        "users-slower",
        "PDD-AO converges more slowly at K = 4 than at K = 2",
        "further iterations until it stays within 0.05 dB",
        "iterations",
        only(settled[USERS[1]] - settled[USERS[0]]),
    )


def _range_doppler(data: Measurements) -> Iterator[Claim]:
    for name, paper in (("range", 10.64), ("Doppler", 3.44)):
        peaks = wide(data.shapes, f"{name.lower()}_db")
        yield Claim(
            f"{name.lower()}-sidelobe",
            f"MA's peak {name} sidelobe at the target angle is about {paper} dB below FPA-dense's",
            "FPA-dense's less MA's",
            "dB",
            by_start(peaks.rsub(peaks[FPA[0]], axis=0).__getitem__, 2),
            "=",
            paper,
            DB_TOLERANCE,
        )
    peaks = wide(data.shapes, "range_doppler_db")
    yield Claim(
        "radar-nulls",
        "Radar-only's range-Doppler sidelobes all but vanish",
        "their peak, where -300 is rounding",
        "dB",
        only(peaks[RADAR]),
        "<",
        -100,
    )
    yield Claim(
        "comm-sidelobes",
        "The FPA schemes suppress range-Doppler sidelobes, and Comm-only does not",
        "Comm-only's peak less the highest FPA scheme's",
        "dB",
        only(peaks[COMM] - peaks[_FIXED].max(axis=1)),
    )


def _angles(data: Measurements) -> Iterator[Claim]:
    peaks, leakage, width = (
        wide(data.shapes, c) for c in ("angle_db", "angular_islr_db", "width_deg")
    )
    leakage = leakage.dropna(subset=_FIXED)
    yield Claim(
        "dense-broad",
        "FPA-dense has a broader mainlobe than FPA-random and FPA-sparse",
        "its 3 dB width less the wider of theirs",
        "degrees",
        only(width[FPA[0]] - width[_FIXED[1:]].max(axis=1)),
    )
    for scheme in FPA[1:]:
        yield Claim(
            f"{scheme[4:]}-sidelobes",
            f"{scheme} has pronounced angular sidelobes",
            "its peak angular sidelobe less MA's",
            "dB",
            by_start(peaks.rsub(peaks[scheme], axis=0).__getitem__),
        )
    fixed = leakage[_FIXED].min(axis=1)
    yield Claim(
        "angular-ma",
        "MA has less angular leakage than the FPA schemes",
        "their least angular ISLR less MA's",
        "dB",
        by_start(lambda ma: fixed - leakage[ma]),
    )
    yield Claim(
        "angular-radar",
        "MA's angular ISLR approaches Radar-only's",
        "its place between Radar-only's (0) and the best FPA scheme's (1), in dB",
        "share",
        by_start(lambda ma: (leakage[ma] - leakage[RADAR]) / (fixed - leakage[RADAR])),
        "<",
        0.5,
    )
    yield Claim(
        "angular-comm",
        "Comm-only has the most angular leakage",
        "its angular ISLR less the next highest",
        "dB",
        only(leakage[COMM] - leakage[[PROPOSED, RADAR, *FPA]].max(axis=1)),
    )


def _tradeoff(data: Measurements) -> Iterator[Claim]:
    by_qos, by_users = (
        scores(data, "qos", by) for by in (["users", "qos_db"], ["qos_db", "users"])
    )
    for name, what, table in (("qos-rise", "the QoS", by_qos), ("users-order", "K", by_users)):
        yield Claim(
            name,
            f"The SLP schemes' ISLRs generally rise with {what}",
            "the steps at which they do",
            "share",
            only(share_positive(steps(table[[PROPOSED, *FPA]]))),
            ">",
            0.5,
        )
    yield Claim(
        "qos-ma-fpa",
        "MA's ISLR is below each FPA scheme's at every QoS and K",
        "its least lead",
        "dB",
        by_start(lambda ma: least(by_qos[_FIXED].sub(by_qos[ma], axis=0))),
    )
    yield Claim(
        "qos-ma-zf",
        "MA's ISLR is below ZF's overall",
        "its mean lead over QoS and K",
        "dB",
        by_start(lambda ma: (by_qos[ZF] - by_qos[ma]).groupby("seed").mean()),
    )
    curves = by_qos[ZF].groupby(["seed", "users"])
    yield Claim(
        "zf-flat",
        "ZF's ISLR varies only slightly with the QoS",
        "its range",
        "dB",
        only((curves.max() - curves.min()).groupby("seed").max()),
        "<",
        DB_TOLERANCE,
    )


def _ser(data: Measurements) -> Iterator[Claim]:
    ser = wide(data.ser, "expected_ser", ["users", "qos_db"]).clip(lower=1e-300)
    curves = ser.groupby(["seed", "users"])
    ratio = (curves.last() / curves.first()).groupby("seed").max()
    quantity = "its SER at the highest QoS over that at the lowest"
    yield Claim(
        "ser-ma-falls",
        "MA's SER falls as the QoS rises",
        quantity,
        "ratio",
        by_start(ratio.__getitem__),
        "<",
        0.99,
    )
    yield Claim(
        "ser-zf-falls",
        "ZF's SER falls as the QoS rises",
        quantity,
        "ratio",
        [Reading(name, _ZF_SCALING, ratio[zf]) for name, zf in _ZF_READINGS.items()],
        "<",
        0.99,
        conflict=True,
    )
    lower = {name: share_positive(ser[zf] - ser[PROPOSED]) for name, zf in _ZF_READINGS.items()}
    yield Claim(
        "ser-ma-zf",
        "MA's SER is below ZF's",
        "the settings of QoS and K at which it is",
        "share",
        [Reading(name, _ZF_SCALING, values) for name, values in lower.items()],
        "at least",
        1,
        conflict=True,
    )


def _antennas(data: Measurements) -> Iterator[Claim]:
    table = scores(data, "antennas", ["n_tx"])
    changes, curves = steps(table), table.groupby("seed")
    yield Claim(
        "antennas-ma-falls",
        "MA's ISLR falls steadily with n_tx",
        "its least fall in one step",
        "dB",
        by_start(lambda ma: least(-changes[ma])),
    )
    yield Claim(
        "antennas-ma-fpa",
        "MA's ISLR is below each FPA scheme's at every n_tx",
        "its least lead",
        "dB",
        by_start(lambda ma: least(table[_FIXED].sub(table[ma], axis=0))),
    )
    for scheme in FPA[1:]:
        yield Claim(
            f"antennas-{scheme[4:]}",
            f"{scheme}'s ISLR is not monotonic in n_tx",
            "its greatest rise in one step",
            "dB",
            only(changes[scheme].groupby("seed").max()),
            ">",
            _SLACK_DB,
        )
    rise = curves.last() - curves.first()
    arrays = {"ZF's positions searched": ZF, "ZF on the dense array": DENSE_ZF}
    yield Claim(
        "antennas-zf",
        "ZF's ISLR rises slightly with n_tx",
        "its rise from the fewest to the most",
        "dB",
        [Reading(name, "ZF's array", rise[scheme]) for name, scheme in arrays.items()],
    )
