"""Lower bounds on every class's cost, at all corners at once (ISAC proof, step 4)."""

import numpy as np

from solvers.certificate.rail.isac.arcs import bound_on_arcs
from solvers.certificate.rail.isac.cell_log import (
    drop_rows,
    new_log,
)
from solvers.certificate.rail.isac.corner_terms import (
    TILT,
    ClassTerms,
    CornerScratch,
    Frame,
    SharedTerms,
    new_scratch,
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
    SweepSettings,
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
    shared: SharedTerms,
    own: ClassTerms,
    c: int,
    settings: SweepSettings,
    plan: Proposal,
    stack: Stack,
    work: CornerScratch,
) -> None:
    """Bound class `c` on arcs, and on tiles if arcs lose too much. The result is `work.least`."""
    if c == 0 or frame.subcarrier[c] != frame.subcarrier[c - 1]:
        take_subcarrier(shared, frame.gains[frame.subcarrier[c]], work)
    take_class(shared, own, c, work)
    cost = ClassCost(
        shared.curvature[0],
        work.linear[0],
        shared.thresholds[2],
        settings.spread * spread(work),
        frame.rows[c],
        own.errors[c],
        work.gram[:, :, 0],
        work.phase_terms[:, 0],
        work.phase_slopes[:, 0],
    )
    samples = settings.samples
    propose(cost, settings.tolerance, samples.phasors[c], samples.multipliers[c], plan)
    whitened = work.linear_term[:, 0], shared.columns[TILT, 1:, 0], work.channel[:, 1:, 0]
    record(cost, whitened, work.constant[0], plan, samples, c)
    log, first_arc = settings.log, settings.log.length[0]
    origin = bound_on_arcs(shared, frame.rows[c], own.errors[c], plan, work, log)
    if c < log.origins.size:
        log.origins[c] = origin
    hoped = samples.costs[c, 0] - samples.demands[c] * (cost.threshold - shared.thresholds[0])
    if not hoped - work.least[0, 0] > settings.shortfall:
        return
    for end, v in np.ndindex(work.least.shape):
        work.spare[end, v] = work.least[end, v]
    offset = work.constant[0] - cost.curvature * free_power(cost) ** 2
    plan.curves[BEST, COST] = samples.costs[c, 0] - offset
    first_tile = log.length[0]
    bound_on_tiles(shared, cost, settings.tolerance, plan, stack, work, log)
    if plan.curves[BEST, COST] + offset < samples.costs[c, 0] - settings.tolerance / 4:
        record_cheaper(cost, whitened, work.constant[0], plan, BEST, samples, c)
    gain = 0.0
    for end, v in np.ndindex(work.least.shape):
        gain += work.least[end, v] - work.spare[end, v]
    if gain > 0:  # all corners must come from one bound
        drop_rows(log, first_arc, first_tile)
        if c < log.origins.size:
            log.origins[c] = 1
    else:
        drop_rows(log, first_tile, log.length[0])
        for end, v in np.ndindex(work.least.shape):
            work.least[end, v] = work.spare[end, v]


@kernel(
    (
        Frame(example(np.int64, 1), example(float, 1), example(complex, 3), example(complex, 3)),
        SharedTerms(
            example(complex, 3),
            example(complex, 3),
            example(float, 1),
            example(float, 1),
            example(float, 1),
            example(float, 2),
            1.0,
        ),
        ClassTerms(
            example(complex, 2),
            example(float, 1),
            example(float, 1),
            example(float, 3),
            example(float, 2),
        ),
        SweepSettings(
            Samples.new(np.ones(2, complex), np.ones((2, 2)), 2), 1.0, 1.0, 1.0, new_log()
        ),
    )
)
def sweep(frame: Frame, shared: SharedTerms, own: ClassTerms, settings: SweepSettings) -> Array:
    """Bound the classes' mean cost from below, at both ends of t's range: (2, corners)."""
    size, _, corners = shared.factor.shape
    _, users, sides = frame.rows.shape
    work, stack = new_scratch(size, users, corners), new_stack()
    plan, total = new_proposal(users, sides), np.zeros((2, corners))
    small = rounding(frame.weight.size)
    for c in range(frame.weight.size):
        _settle_class(frame, shared, own, c, settings, plan, stack, work)
        for end in range(2):
            for v in range(corners):
                least = work.least[end, v]
                total[end, v] += frame.weight[c] * (least - small * abs(least))
    return total
