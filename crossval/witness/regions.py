"""The ISAC proof's part of a witness: the prover's search, with every choice written down."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from crossval.checker.isac import EMPTY, RADAR, all_regions, least_on_region
from crossval.checker.problem import ScaledProblem
from crossval.checker.radar import RadarTest, all_gaps
from crossval.checker.region_cut import corner_bounds
from crossval.checker.witness import NotProven
from crossval.witness.radar_boxes import RadarTree, radar_arrays, recorded_search
from crossval.witness.splits import (
    Arrays,
    GaveUp,
    from_depth_first,
    halving,
    in_memory,
    in_section,
    shortened,
)
from solvers.certificate.rail.isac import cell_log
from solvers.certificate.rail.isac.cut import Choice, CutTest, Region, RegionCut
from solvers.certificate.rail.isac.propose_arcs import SweepSettings
from solvers.certificate.rail.isac.search import QUARTILE, IsacSearch, Node
from solvers.certificate.rail.isac.series import SeriesModel
from solvers.certificate.rail.radar.search import Goal
from solvers.certificate.rail.space import Space
from solvers.certificate.rail.tree import BoxOutcome, Subtree
from solvers.certificate.record import LEAF
from solvers.problem import Array

_LOG_ROWS, _LOG_ROWS_PER_CLASS = 50_000, 400
_BITS = 13  # that are kept of each cell's numbers
_SURE_MARGIN = 2e-4  # of a cut's value: far more than shortening its numbers loses
_MOST_REFUSALS = 20  # in a row; that is no rounding, so more work would be wasted
_JUST_SHORT = -1e-9  # the value of a cut that the checker cannot evaluate


@dataclass(frozen=True, eq=False)
class _Draft:
    """A cut that may go into the witness."""

    problem: ScaledProblem
    energy_ratio: float
    region: Array
    cut: RegionCut
    origins: Array
    rows: Array
    is_exact: bool = False  # whether its numbers keep all their digits

    @cached_property
    def exact(self) -> "_Draft":
        return replace(self, is_exact=True)

    @cached_property
    def arrays(self) -> Arrays:
        chosen = self.cut.chosen._asdict()
        values, vectors = np.linalg.eigh(chosen.pop("spread"))
        arrays = {
            **chosen,
            "expected": self.cut.chosen.expected.astype(np.complex64),
            "twists": shortened(self.cut.chosen.twists, _BITS),
            "spread": vectors * np.sqrt(np.abs(values)),
            "region": self.region[:, self.problem.n_tx :],
            "centre": self.cut.centre,
            "half": self.cut.halves,
            "lean": self.cut.lean,
            **_cells(self.origins, self.rows, len(self.problem.row_factors.mid), self.is_exact),
        }
        return arrays | chosen if self.is_exact else arrays

    @cached_property
    def bounds(self) -> Array:
        return corner_bounds(self.problem, self.energy_ratio, in_memory(self.arrays))

    def least(self, region: Array, spacing_prices: Array) -> float:
        """The checker's bound on `region`. It is NaN if the checker cannot evaluate the cut."""
        try:
            part = in_memory(self.arrays)
            return least_on_region(self.problem, part, self.bounds, region, spacing_prices)
        except (NotProven, np.linalg.LinAlgError):
            return math.nan


class RecordingSearch(IsacSearch):
    """Keeps the reason why each leaf holds.

    The checker's bound is a little sharper than ours, but the witness has fewer digits. So a cut is
    tried on the checker first: always if `is_careful`, and otherwise where it holds only narrowly.
    """

    def __init__(
        self,
        model: SeriesModel,
        space: Space,
        ratio: float,
        test: RadarTest,
        energy_ratio: float,
        *,
        is_careful: bool,
    ) -> None:
        super().__init__(model, space, ratio, stubborn=True)
        self._test, self._energy_ratio, self._root = test, energy_ratio, all_regions(test.problem)
        self._sure_margin = math.inf if is_careful else _SURE_MARGIN
        self._refusals = 0
        classes = len(model.frame.weight)
        rows = _LOG_ROWS + _LOG_ROWS_PER_CLASS * classes
        self._log = cell_log.new_log(classes, rows, model.frame.rows[0].size)
        self._reasons: list[Any] = []
        self._reason: RadarTree | tuple[_Draft, Array] | None = None

    def arrays(self, boxes: Array, subtrees: list[Subtree]) -> tuple[Arrays, Array]:
        """The file for the `subtrees` of `boxes`, and the boxes that are still open."""
        problem, size = self._test.problem, self._size
        splits, leaves = halving(np.concatenate([tree.splits for tree in subtrees]), boxes)
        is_open = np.concatenate([tree.levels for tree in subtrees]) == 0
        kept = (np.cumsum(~is_open) - 1)[leaves[~is_open[leaves]]]
        reasons, is_open = [self._reasons[number] for number in kept], is_open[leaves]
        own_boxes, is_beam = splits.applied(boxes)[0], splits.axes > size
        points = np.where(is_beam, [_stretched(point) for point in splits.points], splits.points)
        found = replace(splits, points=points).arrays() | {"deferred": is_open}
        numbers, prices = np.full(len(reasons), EMPTY), np.zeros((len(reasons), size - 1))
        drafts: dict[_Draft, int] = {}
        for place, reason in enumerate(reasons):
            if isinstance(reason, RadarTree):
                numbers[place] = RADAR
            elif reason is not None:
                numbers[place], prices[place] = drafts.setdefault(reason[0], len(drafts)), reason[1]
        for draft, number in drafts.items():
            found |= in_section(f"cut{number}", draft.arrays)
        trees = [reason for reason in reasons if isinstance(reason, RadarTree)]
        positions = np.clip(own_boxes[~is_open][numbers == RADAR][..., :size], *problem.rail)
        roots = np.tile(all_gaps(problem), (len(trees), 1, 1))
        found |= in_section("radar", radar_arrays(self._test, trees, roots, positions)[0])
        return found | {"reasons": numbers, "spacing_prices": prices}, own_boxes[is_open]

    def _attempt(self, node: Node) -> Node | None:
        self._reason = None
        if (failed := super()._attempt(node)) is None:
            self._reasons.append(self._reason)
        return failed

    def _search_radar(self, gaps: Array, positions: Array, goal: Goal) -> tuple[int, int]:
        outcome, tree, tested = recorded_search(
            self._space, gaps, positions, goal, self._radar_work
        )
        if outcome is BoxOutcome.FINISHED:
            self._reason = tree
        return outcome, tested

    def _cut(
        self, box: Array, region: Region, choice: Choice, settings: SweepSettings, *, corners: bool
    ) -> RegionCut | None:
        log = self._log
        log.length[0] = 0
        cut = super()._cut(box, region, choice, settings._replace(log=log), corners=corners)
        if cut is None or log.length[0] > len(log.rows):
            return None
        rows = log.rows[: log.length[0]].copy()
        draft = _Draft(
            self._test.problem, self._energy_ratio, self._region(box), cut, log.origins.copy(), rows
        )
        return cut._replace(record=draft)

    def _tested(self, cut: RegionCut, box: Array) -> CutTest:
        test, draft = super()._tested(cut, box), cut.record
        if not test.value >= 0:
            return test
        if test.value > self._sure_margin:
            self._reason = draft, test.spacing_prices
            return test
        value = draft.least(self._region(box), test.spacing_prices)
        if not value >= 0:  # large λ whose terms cancel do not survive being shortened
            draft = draft.exact
            value = draft.least(self._region(box), test.spacing_prices)
        self._refusals = 0 if value >= 0 else self._refusals + 1
        if self._refusals == _MOST_REFUSALS:
            raise GaveUp("some boxes of positions")
        if value >= 0:
            self._reason = draft, test.spacing_prices
        return test._replace(value=_JUST_SHORT if math.isnan(value) else value)

    def _region(self, box: Array) -> Array:
        """One of our boxes as the checker will have it."""
        region = box.copy()
        for end in region:
            end[self._size + 1 :] = [_stretched(point) for point in end[self._size + 1 :]]
        return np.clip(region, *self._root)


def _stretched(point: float) -> float:
    """The value of s at a point of a box's axis, which runs from -1 to 1."""
    return QUARTILE * math.tan(math.pi / 2 * point) if abs(point) < 1 else point * math.inf


def _cells(origins: Array, rows: Array, users: int, is_exact: bool) -> Arrays:
    """The cells of one cut, from the log of its sweep."""
    kind, turn = (float, 2**52) if is_exact else (np.float32, 2**17)
    short = np.asarray if is_exact else partial(shortened, bits=_BITS)
    tree = rows[:, cell_log.AXIS].astype(np.int8)
    is_leaf = tree == LEAF
    open_subtrees = np.cumsum(np.where(is_leaf, -1, 1))
    classes = -np.minimum.accumulate(np.append(0, open_subtrees))[:-1]
    places = rows[:, cell_log.REAL] + 1j * rows[:, cell_log.IMAGINARY]
    turns = np.rint(np.angle(places / origins[classes]) / (2 * np.pi) % 1 * turn) / turn
    points = np.where(tree == cell_log.RADIAL, places.real, turns).astype(kind)
    splits, leaves = from_depth_first(tree, origins.size, points)
    cells = rows[is_leaf][leaves]
    multipliers = short(cells[:, cell_log.MULTIPLIERS :]).T.reshape(users, -1, len(cells))
    return splits.arrays() | {
        "origins": (np.angle(origins) / (2 * np.pi)).astype(kind),
        "middles": points[is_leaf][leaves],
        "touches": short(np.sqrt(cells[:, cell_log.TOUCHES : cell_log.MULTIPLIERS].T)),
        # We give BPSK one CI row, and the checker two equal ones.
        "multipliers": np.pad(multipliers, [(0, 0), (0, 2 - multipliers.shape[1]), (0, 0)]),
    }
