"""The rule that turns a measured claim into a verdict. It is the same in both directions."""

import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from crossval.paper.claim import DB_TOLERANCE, PD_TOLERANCE, Claim
from crossval.paper.rates import Rate
from crossval.paper.readings import EXPLORATORY_SIGN, UNIFORM_START, Readings, Role

AGREES, DIFFERS, DRAW = "agrees", "differs", "depends on the draw"
CONFLICT, FITTED = "the paper's equation and text conflict", "fitted, so no evidence"
TOO_FEW, NOT_MEASURED, UNSETTLED = "too few draws", "not measured", " (unsettled)"
TYPICAL_SHARE, LEAST_DRAWS = 0.8, 10
_RULE = (
    "We measure each claim on every channel draw. A draw supports a number of the paper if our "
    f"value is within {DB_TOLERANCE:g} dB of it, or within {PD_TOLERANCE:g} for a probability. A "
    "draw supports any other claim if the claim is true on that draw.",
    f"A claim agrees if at least {TYPICAL_SHARE:.0%} of the draws support it. It differs if that "
    "many draws miss it on the same side. Otherwise it depends on the draw. Each of these three "
    f"verdicts needs at least {LEAST_DRAWS} draws. A verdict from so few draws is uncertain.",
    "The verdict says what is typical. The number of supporting draws says whether a single draw "
    "can give the paper's result. The paper does not say which draws it used, so a claim that "
    "differs may still be true of the authors' own draw.",
    "A check is weak if it can hardly fail, if it can hardly pass, or if it repeats another check. "
    "In a scene with little masking, we do not judge whether sidelobes cause the better detection.",
    "One main set of readings gives every verdict. If another reading that the paper allows gives "
    "another verdict, we name that setting, whether it helps the paper or hurts it. The sign "
    f"{EXPLORATORY_SIGN} marks an exploratory reading. We chose it with the main results in view, "
    "so it gives no verdict.",
    "Some readings have fewer draws than the main set. We do not name such a reading if the main "
    "set gives the same verdict on those few draws.",
    "{seeds} The main starting arrays are those on which PDD-AO solves the paper's problem best. "
    "That choice helps the paper. So the first table also gives each result from the dense and "
    "sparse starts.",
    "If the paper states a setting in two ways, and they give different verdicts, we cannot judge "
    "the claim. A verdict is marked unsettled if the even seeds or the odd seeds alone give "
    "another.",
)
_SEEN_SEEDS = range(100)
_FITTED_ON = (
    "The rule, the detector and the main set were chosen with the results of seeds 0 to "
    f"{_SEEN_SEEDS[-1]} in view."
)
_ON_SEEN_SEEDS = f"{_FITTED_ON} So this run is not a blind test."
_ON_OTHER_SEEDS = f"{_FITTED_ON} This run uses none of those seeds."
_SCATTERED = (
    "The draws scatter so widely that no number could agree. So this can hardly pass, and the "
    "paper's number may be that of one draw."
)
_SPOKEN_UNITS = "dB", "degrees", "iterations", "powers of ten"
_RANKS = {DIFFERS: 0, DRAW: 1, AGREES: 2}
_RELATIONS = {">": operator.gt, "<": operator.lt, "at least": operator.ge, "at most": operator.le}
# One claim under each set of readings, with the main set first.
Measured = Sequence[tuple[Readings, Claim]]


def rule(first_seed: int) -> list[str]:
    """The rule in words, for a run whose seeds begin at `first_seed`."""
    seeds = _ON_SEEN_SEEDS if first_seed in _SEEN_SEEDS else _ON_OTHER_SEEDS
    return [paragraph.format(seeds=seeds) for paragraph in _RULE]


def verdict(claim: Claim, least_draws: int = LEAST_DRAWS) -> str:
    """The verdict under the readings that `claim` was measured with."""
    values = claim.values.dropna()
    if values.empty:
        return NOT_MEASURED
    if claim.fitted:
        return FITTED
    if len(values) < least_draws:
        return TOO_FEW
    supports = _supporting(claim, values)
    if supports.mean() >= TYPICAL_SHARE:
        return AGREES
    sides = [values < claim.paper, values > claim.paper] if claim.relation == "=" else [True]
    return DIFFERS if any((~supports & side).mean() >= TYPICAL_SHARE for side in sides) else DRAW


def support(claim: Claim) -> str:
    """How many of its draws support the claim, such as "9 of 10"."""
    return "{draws_agreeing} of {draws}".format(**_figures(claim))


def claims_table(claims: Sequence[Measured]) -> pd.DataFrame:
    """One row for each claim. docs/reproducing.md describes the columns."""
    return pd.DataFrame([_row(measured) for measured in claims])


def readings_table(claims: Sequence[Measured]) -> pd.DataFrame:
    """One row for each claim and each set of readings that changes its values."""
    rows = [
        {"id": claim.id, "paper": _stated(claim), "reading": readings.name, "role": readings.role}
        | _figures(claim)
        | {"verdict": verdict(claim)}
        for measured in claims
        if (others := changing(measured))
        for readings, claim in (measured[0], *others)
    ]
    columns = ["id", "paper", "reading", "role", *_figures(claims[0][0][1]), "verdict"]
    return pd.DataFrame(rows, columns=columns)


def _row(measured: Measured) -> dict[str, Any]:
    (main, claim), others = measured[0], changing(measured)
    whole, halves = verdict(claim), _by_halves(claim)
    moved, exploratory = (
        [
            (readings, other)
            for readings, other in others
            if (readings.role is Role.EXPLORATORY) == is_exploratory and _is_moved(claim, other)
        ]
        for is_exploratory in (False, True)
    )
    better, worse = (
        [pair for pair in moved if relation(_RANKS[verdict(pair[1])], _RANKS[whole])]
        for relation in (operator.gt, operator.lt)
    )
    is_conflict = any(readings.role is Role.IN_PAPER for readings, _ in moved)
    from_uniform = next((c for readings, c in measured if readings.name == UNIFORM_START), claim)
    uniform_figures = _figures(from_uniform)
    return {
        "id": claim.id,
        "claim": claim.statement,
        "quantity": claim.quantity,
        "unit": claim.unit,
        "paper": _stated(claim),
        **_figures(claim),
        "reading": main.name,
        "other_readings": "; ".join(_described(*pair) for pair in others),
        "best_reading": "; ".join(_described(*pair) for pair in better),
        "verdict": CONFLICT if is_conflict else _marked(claim),
        "depends_on": " and ".join(dict.fromkeys(readings.setting for readings, _ in moved)),
        "verdict_even_seeds": halves[0],
        "verdict_odd_seeds": halves[1],
        "worst_reading": "; ".join(_described(*pair) for pair in worse),
        "verdict_dense_sparse_starts": CONFLICT if is_conflict else _marked(from_uniform),
        "draws_agreeing_dense_sparse_starts": uniform_figures["draws_agreeing"],
        "draws_dense_sparse_starts": uniform_figures["draws"],
        "ours_dense_sparse_starts": uniform_figures["ours"],
        "later_readings": "; ".join(_described(*pair) for pair in exploratory),
        "opposite_sign": whole in _RANKS and _has_opposite_sign(claim),
        "weak_check": " ".join(filter(None, [claim.weak, _SCATTERED * _is_scattered(claim)])),
    }


def changing(measured: Measured) -> list[tuple[Readings, Claim]]:
    """The other sets of readings under which the claim was measured, and has other values."""
    (_, main), *others = measured
    return [
        (readings, claim)
        for readings, claim in others
        if len(values := claim.values.dropna()) and not values.equals(main.values.dropna())
    ]


def _is_moved(claim: Claim, other: Claim) -> bool:
    """Whether the other reading gives another verdict, and not only by having other draws."""
    shared = claim.values[claim.values.index.isin(other.values.dropna().index)]
    own = {verdict(claim), verdict(replace(claim, values=shared))}
    return {verdict(claim), verdict(other)} <= _RANKS.keys() and verdict(other) not in own


def _described(readings: Readings, claim: Claim) -> str:
    found, unit = _figures(claim), f" {claim.unit}" * (claim.unit in _SPOKEN_UNITS)
    return (
        f"{readings.label}: {verdict(claim)} "
        f"({found['draws_agreeing']} of {found['draws']} draws, median {found['ours']:.3g}{unit})"
    )


def _figures(claim: Claim) -> dict[str, Any]:
    values = claim.values.dropna()
    reaching = int(_reaching(claim, values).sum())
    low, high = Rate(reaching, len(values)).interval
    return {
        "ours": values.median(),
        "ours_min": values.min(),
        "ours_max": values.max(),
        "draws": len(values),
        "draws_agreeing": int(_supporting(claim, values).sum()),
        "draws_reaching": reaching,
        "share_low": low,
        "share_high": high,
    }


def _is_scattered(claim: Claim) -> bool:
    """Whether this number of the paper would fail to agree, whatever its value."""
    if claim.relation != "=" or verdict(claim) not in _RANKS:
        return False
    values = claim.values.dropna()
    shares = (values.between(least, least + 2 * claim.tolerance).mean() for least in values)
    return bool(max(shares) < TYPICAL_SHARE)


def _has_opposite_sign(claim: Claim) -> bool:
    """Whether the paper reports a gain or a rise, and our median is a loss or a fall."""
    is_signed = claim.relation == "=" or claim.paper == 0
    stated = claim.paper or (1 if claim.relation in (">", "at least") else -1)
    return bool(is_signed and claim.values.median() * stated < 0)


def _stated(claim: Claim) -> str:
    return f"{claim.relation} {claim.paper:g}".removeprefix("= ")


def _by_halves(claim: Claim) -> list[str]:
    """The verdicts on the even seeds and on the odd seeds, however few they are."""
    values = claim.values.dropna()
    halves = (values[[seed % 2 == parity for seed in values.index]] for parity in (0, 1))
    return [verdict(replace(claim, values=half), least_draws=1) for half in halves]


def _marked(claim: Claim) -> str:
    whole = verdict(claim)
    return whole + UNSETTLED * (whole in _RANKS and set(_by_halves(claim)) != {whole})


def _supporting(claim: Claim, values: pd.Series) -> pd.Series:
    if claim.relation == "=":
        return (values - claim.paper).abs() <= claim.tolerance
    return _RELATIONS[claim.relation](values, claim.paper)


def _reaching(claim: Claim, values: pd.Series) -> pd.Series:
    """For a number of the paper: the draws that lie at it or beyond, seen from our median."""
    if claim.relation != "=":
        return _supporting(claim, values)
    return values >= claim.paper if values.median() <= claim.paper else values <= claim.paper
