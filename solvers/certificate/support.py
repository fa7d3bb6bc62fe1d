"""Which features of an instance each proof supports.

A limit only removes designs, so every proof holds under it. `bound_ignores` names the unused
limits.
"""

from solvers.problem import LIMITS, Feature, InputError, Instance, why_unsupported

OVER_ALL_POSITIONS = frozenset({Feature.FREE_RAIL, Feature.PER_USER_QOS}) | LIMITS
AT_FIXED_POSITIONS = OVER_ALL_POSITIONS | {Feature.CHANNEL_MATRICES}


def require_support(instance: Instance, *, any_positions: bool) -> None:
    """Raise an InputError if the proof cannot take this instance."""
    supported = OVER_ALL_POSITIONS if any_positions else AT_FIXED_POSITIONS
    scope = "over all positions" if any_positions else "at fixed positions"
    if reason := why_unsupported(instance, supported, f"The proof {scope}"):
        raise InputError(reason)
