"""The rule that turns a measured claim into a verdict."""

import operator
from dataclasses import replace
from enum import IntEnum
from typing import Any

import pandas as pd

from crossval.paper.claim import Claim, Reading
from crossval.paper.rates import Rate

AGREES, DIFFERS, DRAW = "agrees", "differs", "depends on the draw"
SETTING, CONFLICT = "depends on a named setting", "the paper's equation and text conflict"
FITTED, NOT_MEASURED, UNSETTLED = "fitted, so no evidence", "not measured", " (unsettled)"
TOO_FEW = "not seen, but too few draws"
RULE = (
    "Under one reading, a figure holds if our median is within 1 dB or 0.05 in probability of it, "
    "and is reachable if it is that near the range of our draws. Any other claim holds on 80% of "
    "draws, and is reachable on one. A claim agrees if it holds under our default reading. It "
    "differs only if it is reachable under none, on at least 10 draws, or 100 for a figure. It is "
    "unsettled if the even and the odd seeds, taken alone, do not both give its verdict."
)
_USUALLY = 0.8
_DRAWS_TO_DIFFER = 10, 100  # for other claims, and for a figure
_RELATIONS = {">": operator.gt, "<": operator.lt, "at least": operator.ge, "at most": operator.le}


class _Found(IntEnum):
    NEVER = 0
    SOMETIMES = 1
    USUALLY = 2


def claims_table(claims: list[Claim]) -> pd.DataFrame:
    """One row a claim. docs/reproducing.md describes the columns."""
    return pd.DataFrame([_row(claim) for claim in claims])


def readings_table(claims: list[Claim]) -> pd.DataFrame:
    """One row for each reading of the claims that have several."""
    rows = [
        {"id": claim.id, "paper": _stated(claim), "reading": reading.name}
        | _figures(claim, reading.values)
        for claim in claims
        for reading in _measured(claim)
        if len(_measured(claim)) > 1
    ]
    return pd.DataFrame(rows, columns=["id", "paper", "reading", *_figures(claims[0], pd.Series())])


def verdict(claim: Claim) -> tuple[str, str]:
    """The verdict, and the settings that it depends on."""
    readings = _measured(claim)
    if not readings:
        return NOT_MEASURED, ""
    if claim.fitted:
        return FITTED, readings[0].setting
    first, *others = (_found(claim, reading.values) for reading in readings)
    decisive = [
        reading.setting
        for reading, found in zip(readings[1:], others, strict=True)
        if found > first
    ]
    if not decisive:
        return (DIFFERS, DRAW, AGREES)[first], ""
    settings = list(dict.fromkeys(decisive))
    if max(first, *others) < _Found.USUALLY:
        settings.append("the draw")
    return CONFLICT if claim.conflict else SETTING, " and ".join(settings)


def _row(claim: Claim) -> dict[str, Any]:
    first, *others = _measured(claim) or claim.readings[:1]
    whole, depends_on = verdict(claim)
    halves = [verdict(_with_parity(claim, parity))[0] for parity in (0, 1)]
    if whole == DIFFERS and len(first.values) < _DRAWS_TO_DIFFER[claim.relation == "="]:
        whole = TOO_FEW
    return {
        "id": claim.id,
        "claim": claim.statement,
        "quantity": claim.quantity,
        "unit": claim.unit,
        "paper": _stated(claim),
        **_figures(claim, first.values.dropna()),
        "reading": first.name,
        "other_readings": "; ".join(
            f"{name}: {v.median():.3g} ({v.min():.3g} to {v.max():.3g})" for name, _, v in others
        ),
        "best_reading": _best_reading(claim),
        "verdict": whole + UNSETTLED * (set(halves) != {whole} and whole != TOO_FEW),
        "depends_on": depends_on,
        "verdict_even_seeds": halves[0],
        "verdict_odd_seeds": halves[1],
    }


def _best_reading(claim: Claim) -> str:
    """The reading that does most for the paper, if it is not our default one."""
    readings = _measured(claim)
    best = max(readings, key=lambda reading: _found(claim, reading.values), default=None)
    if best is None or best is readings[0] or claim.fitted:
        return ""
    return f"{best.name}: median {best.values.median():.3g} on {len(best.values)} draws"


def _figures(claim: Claim, values: pd.Series) -> dict[str, Any]:
    reaching = int(_reaching(claim, values).sum())
    low, high = Rate(reaching, len(values)).interval
    return {
        "ours": values.median(),
        "ours_min": values.min(),
        "ours_max": values.max(),
        "draws": len(values),
        "draws_agreeing": int(_agreeing(claim, values).sum()),
        "draws_reaching": reaching,
        "share_low": low,
        "share_high": high,
    }


def _stated(claim: Claim) -> str:
    return f"{claim.relation} {claim.paper:g}".removeprefix("= ")


def _measured(claim: Claim) -> list[Reading]:
    readings = (reading._replace(values=reading.values.dropna()) for reading in claim.readings)
    return [reading for reading in readings if len(reading.values)]


def _with_parity(claim: Claim, parity: int) -> Claim:
    halves = [r._replace(values=r.values[r.values.index % 2 == parity]) for r in _measured(claim)]
    return replace(claim, readings=halves)


def _found(claim: Claim, values: pd.Series) -> _Found:
    if claim.relation == "=":
        usually = abs(values.median() - claim.paper) <= claim.tolerance
        sometimes = values.min() - claim.tolerance <= claim.paper <= values.max() + claim.tolerance
    else:
        usually, sometimes = (
            _agreeing(claim, values).mean() >= _USUALLY,
            _agreeing(claim, values).any(),
        )
    return _Found(int(usually) + int(sometimes))


def _agreeing(claim: Claim, values: pd.Series) -> pd.Series:
    if claim.relation == "=":
        return (values - claim.paper).abs() <= claim.tolerance
    return _RELATIONS[claim.relation](values, claim.paper)


def _reaching(claim: Claim, values: pd.Series) -> pd.Series:
    """For a figure, the draws that lie at it or beyond, seen from our median."""
    if claim.relation != "=":
        return _agreeing(claim, values)
    return values >= claim.paper if values.median() <= claim.paper else values <= claim.paper
