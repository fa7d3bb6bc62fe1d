"""Which level an ISAC proof attempts next. Each rung multiplies the work done so far."""

import math

_FIRST = 0.8  # of the gap that radar alone leaves
_GROWTH = 5.0  # in work, from rung to rung
# A rung hardly shortens the next one. So the target is tried at once if it seems to need at most so
# many times the work so far: while the growth of the work is a guess, and once it is measured.
_FIRST_LEAP, _LEAP = 10.0, 40.0
_LEAST_GROWTH = 1.5
# Where the gap is wide, each dB multiplies the work about fivefold. So a guess must not go far.
_BOLDEST_DB = 1.25
_SLIGHT_WORK = 2000  # cuts; a rung that is no dearer is not worth a stop on the way
_FIT = 0.65  # of the time left, that a rung is planned to take
_POWERS = 1.3, 2.2, 8.0  # of 1/gap that work grows with: the least, a first guess, and the most


class Ladder:
    """Gaps are in dB below the best design, and work is counted in cuts."""

    def __init__(self) -> None:
        self._rungs: list[tuple[float, float]] = []

    def climbed(self, gap: float, work: float) -> None:
        self._rungs.append((gap, max(work, 1.0)))

    def next_gap(self, proven: float, target: float, affordable_work: float) -> float:
        if not self._rungs:
            return max(_FIRST * proven, target)
        least, power, most = _POWERS
        (gap, work), leap, narrowest = self._rungs[-1], _FIRST_LEAP, proven - _BOLDEST_DB
        if len(self._rungs) > 1 and self._rungs[-2][0] > 1.01 * gap:
            before, leap, narrowest = self._rungs[-2], _LEAP, 0.0
            power = min(max(math.log(work / before[1]) / math.log(before[0] / gap), least), most)

        def reached(growth: float, share: float) -> float:
            growth = min(max(growth, _SLIGHT_WORK / work), 1 + share * affordable_work / work)
            return proven * max(max(growth, _LEAST_GROWTH) ** (-1 / power), 0.25)

        planned = target if reached(leap, 1.0) <= target else reached(_GROWTH, _FIT)
        return max(planned, target, narrowest)
