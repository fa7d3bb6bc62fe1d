"""How large a radar-only proof would be. These are estimates, and decide only whether to try."""

import math

import numpy as np

from solvers.certificate.rail.batches import Levels, radar_search
from solvers.certificate.rail.record import Tree
from solvers.certificate.rail.space import all_gaps
from solvers.certificate.rail.tree import BoxOutcome, leaf_boxes
from solvers.problem import Instance
from solvers.problem.arrays import random_arrays, spare_rail

MOST_ANTENNAS = 12  # a box has 2¹¹ corners
LONGEST_RAIL = 500.0  # wavelengths; the tables take 0.25 MB for each
_PROBES, _SAMPLES = 24, 4000
_BOXES = 40  # that a probe's largest box may need
_FIRST_WIDTH = 0.05  # wavelengths


def is_within_limits(instance: Instance) -> bool:
    return instance.n_tx <= MOST_ANTENNAS and instance.aperture_wavelengths <= LONGEST_RAIL


def boxes_left(instance: Instance, tree: Tree) -> float:
    """From the work so far, and the share of random arrays that it has settled."""
    gaps = np.diff(random_arrays(instance, _SAMPLES, np.random.default_rng(0)))
    gaps, is_open = (
        np.where(gaps[:, :1] > gaps[:, -1:], gaps[:, ::-1], gaps),
        np.zeros(_SAMPLES, bool),
    )
    for low, high in leaf_boxes(tree, all_gaps(instance), np.flatnonzero(tree.levels == 0)):
        is_open |= ((low <= gaps) & (gaps <= high)).all(axis=1)
    return tree.work * int(is_open.sum()) / (_SAMPLES - int(is_open.sum()) + 3)


def estimated_boxes(instance: Instance, ratio: float) -> float:
    """From how large a box around a random array is settled cheaply.

    It errs on the low side, since random arrays seldom come near the optimum.
    """
    count, spare = instance.n_tx - 1, max(spare_rail(instance), _FIRST_WIDTH)
    search, rng = (
        radar_search(instance, Levels(enough=ratio, clear=ratio, blocking=0.0)),
        np.random.default_rng(0),
    )
    densities = []
    for array in random_arrays(instance, _PROBES, rng):
        gaps, widths = np.diff(array), np.full(count, _FIRST_WIDTH)
        growing, density = list(range(count)), 1 / _FIRST_WIDTH**count
        while growing:
            axis, wider = growing.pop(0), widths.copy()
            wider[axis] *= 2
            low = np.maximum(gaps - wider / 2, instance.min_spacing_wavelengths)
            reply = search(np.array([low, low + wider]), _BOXES, False)
            if reply.subtrees[0].outcome is BoxOutcome.FINISHED:
                widths, density = wider, min(density, max(reply.work, 1) / wider.prod())
                if wider[axis] < spare:
                    growing.append(axis)
        densities.append(density)
    return float(np.mean(densities)) * spare**count / math.factorial(count) / 2
