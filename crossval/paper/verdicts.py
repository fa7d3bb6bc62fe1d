"""The rule that turns a measured claim into a verdict."""

import pandas as pd

from crossval.paper.claims import Claim

AGREES, DIFFERS, DEPENDS = "agrees", "differs", "depends on unstated settings"
NOT_MEASURED = "not measured"
RULE = (
    "A value agrees if our median is within its tolerance (1 dB, or 0.05 in probability) under "
    "every reading, and differs if it lies further than that outside the range of all draws and "
    "readings. An ordering agrees if it holds on at least 80% of draws under every reading, and "
    "differs if on at most 20%. Anything else depends on unstated settings: the channel draw, "
    "the starting array, the detector or ZF's scaling."
)
_USUALLY = 0.8


def claims_table(claims: list[Claim]) -> pd.DataFrame:
    """One row a claim. For an ordering, `ours` is the margin by which it holds."""
    rows = []
    for claim in claims:
        readings = {name: values.dropna() for name, values in claim.readings.items()}
        (reading, ours), *others = readings.items()
        rows.append(
            {
                "id": claim.id,
                "claim": claim.statement,
                "unit": claim.unit,
                "paper": "holds" if claim.paper is None else f"{claim.paper:g}",
                "ours": ours.median(),
                "ours_min": ours.min(),
                "ours_max": ours.max(),
                "draws": len(ours),
                "draws_agreeing": int(_agreeing(claim, ours).sum()),
                "reading": reading,
                "other_readings": "; ".join(
                    f"{name}: {v.median():.3g} ({v.min():.3g} to {v.max():.3g})"
                    for name, v in others
                    if len(v)
                ),
                "verdict": verdict(claim),
            }
        )
    return pd.DataFrame(rows)


def verdict(claim: Claim) -> str:
    readings = [values.dropna() for values in claim.readings.values() if values.notna().any()]
    if not readings:
        return NOT_MEASURED
    if claim.paper is None:
        if all((values > 0).mean() >= _USUALLY for values in readings):
            return AGREES
        return DIFFERS if all((values <= 0).mean() >= _USUALLY for values in readings) else DEPENDS
    if all(abs(values.median() - claim.paper) <= claim.tolerance for values in readings):
        return AGREES
    seen = pd.concat(readings)
    reachable = seen.min() - claim.tolerance <= claim.paper <= seen.max() + claim.tolerance
    return DEPENDS if reachable else DIFFERS


def _agreeing(claim: Claim, values: pd.Series) -> pd.Series:
    return values > 0 if claim.paper is None else (values - claim.paper).abs() <= claim.tolerance
