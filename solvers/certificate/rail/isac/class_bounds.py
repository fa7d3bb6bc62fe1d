"""Lower bounds on every class's cost, at all corners of a box of positions at once."""

import numpy as np

from solvers.certificate.rail.isac.arcs import bound_on_arcs
from solvers.certificate.rail.isac.corner_terms import (
    TILT,
    Frame,
    Lanes,
    Own,
    Work,
    new_work,
    rounding,
    spread,
    take_class,
    take_subcarrier,
)
from solvers.certificate.rail.isac.propose_arcs import (
    COST,
    ClassCost,
    Proposal,
    Samples,
    Steer,
    free_power,
    new_proposal,
    propose,
    record,
    record_cheaper,
)
from solvers.certificate.rail.isac.propose_tiles import BEST
from solvers.certificate.rail.isac.tiles import Stack, bound_on_tiles, new_stack
from solvers.problem import Array
from solvers.problem.compiled import example, helper, kernel


@helper
def _settle_class(
    frame: Frame,
    lanes: Lanes,
    own: Own,
    c: int,
    steer: Steer,
    plan: Proposal,
    stack: Stack,
    work: Work,
) -> None:
    """Leave this class's bounds in `least`."""
    if c == 0 or frame.subcarrier[c] != frame.subcarrier[c - 1]:
        take_subcarrier(lanes, frame.gains[frame.subcarrier[c]], work)
    take_class(lanes, own, c, work)
    cost = ClassCost(
        lanes.curvature[0],
        work.linear[0],
        lanes.thresholds[2],
        steer.spread * spread(work),
        frame.rows[c],
        own.errors[c],
        work.gram[:, :, 0],
        work.swings[:, 0],
        work.responses[:, 0],
    )
    samples = steer.samples
    propose(cost, steer.tolerance, samples.turns[c], samples.multipliers[c], plan)
    whitened = work.pull[:, 0], lanes.columns[TILT, 1:, 0], work.channel[:, 1:, 0]
    record(cost, whitened, work.constant[0], plan, samples, c)
    bound_on_arcs(lanes, frame.rows[c], own.errors[c], plan, work)
    hoped = samples.costs[c, 0] - samples.demands[c] * (cost.threshold - lanes.thresholds[0])
    if not hoped - work.least[0, 0] > steer.shortfall:
        return
    for end, v in np.ndindex(work.least.shape):
        work.spare[end, v] = work.least[end, v]
    offset = work.constant[0] - cost.curvature * free_power(cost) ** 2
    plan.curves[BEST, COST] = samples.costs[c, 0] - offset
    bound_on_tiles(lanes, cost, steer.tolerance, plan, stack, work)
    if plan.curves[BEST, COST] + offset < samples.costs[c, 0] - steer.tolerance / 4:
        record_cheaper(cost, whitened, work.constant[0], plan, BEST, samples, c)
    gain = 0.0
    for end, v in np.ndindex(work.least.shape):
        gain += work.least[end, v] - work.spare[end, v]
    if not gain > 0:  # all corners must come from one bound
        for end, v in np.ndindex(work.least.shape):
            work.least[end, v] = work.spare[end, v]


@kernel(
    (
        Frame(example(np.int64, 1), example(float, 1), example(complex, 3), example(complex, 3)),
        Lanes(
            example(complex, 3),
            example(complex, 3),
            example(float, 1),
            example(float, 1),
            example(float, 1),
            example(float, 2),
            1.0,
        ),
        Own(
            example(complex, 2),
            example(float, 1),
            example(float, 1),
            example(float, 3),
            example(float, 2),
        ),
        Steer(Samples.new(np.ones(2, complex), np.ones((2, 2)), 2), 1.0, 1.0, 1.0),
    )
)
def sweep(frame: Frame, lanes: Lanes, own: Own, steer: Steer) -> Array:
    """(2, corners): the classes' mean bound at both ends of t's range."""
    size, _, corners = lanes.factor.shape
    _, users, sides = frame.rows.shape
    work, stack = new_work(size, users, corners), new_stack()
    plan, total = new_proposal(users, sides), np.zeros((2, corners))
    small = rounding(frame.weight.size)
    for c in range(frame.weight.size):
        _settle_class(frame, lanes, own, c, steer, plan, stack, work)
        for end in range(2):
            for v in range(corners):
                least = work.least[end, v]
                total[end, v] += frame.weight[c] * (least - small * abs(least))
    return total
