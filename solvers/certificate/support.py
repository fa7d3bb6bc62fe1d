"""Which features of an instance each proof supports.

A limit only removes designs, so every proof holds under it. `bound_ignores` names the unused
limits.
"""

from solvers.problem import Feature, InputError, Instance, why_unsupported

_LIMITS = Feature.ANTENNA_POWER, Feature.PAPR, Feature.CONSTANT_MODULUS, Feature.POSITION_STEP
OVER_ALL_POSITIONS = frozenset({Feature.FREE_RAIL, Feature.PER_USER_QOS, *_LIMITS})
AT_FIXED_POSITIONS = OVER_ALL_POSITIONS | {Feature.CHANNEL_MATRICES}


def require_support(instance: Instance, *, any_positions: bool) -> None:
    """Raise an InputError if the proof cannot take this instance."""
    supported = OVER_ALL_POSITIONS if any_positions else AT_FIXED_POSITIONS
    scope = "over all positions" if any_positions else "at fixed positions"
    if reason := why_unsupported(instance, supported, f"The proof {scope}"):
        raise InputError(reason)
