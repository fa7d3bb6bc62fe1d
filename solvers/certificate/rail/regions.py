"""Where the radar-only optimum can lie."""

import numpy as np

from solvers.certificate.rail.record import Tree
from solvers.certificate.rail.space import all_gaps
from solvers.certificate.rail.tree import leaf_boxes
from solvers.problem import Array, Instance

_MOST_REGIONS = 8
_NEAR = 0.05  # wavelengths between boxes that count as one region; doubled until few remain


def surviving_regions(instance: Instance, tree: Tree, ratio: float) -> Array:
    """Boxes of gaps (regions, 2, n_tx - 1). Every array with a radar-only ISLR of at most `ratio`
    lies in one, or its mirror image does."""
    regions, near = (
        leaf_boxes(tree, all_gaps(instance), np.flatnonzero(tree.levels <= ratio)),
        _NEAR,
    )
    regions = _joined(regions, near)
    while len(regions) > _MOST_REGIONS:
        near *= 2
        regions = _joined(regions, near)
    return regions


def _joined(boxes: Array, near: float) -> Array:
    """The hulls of groups of boxes."""
    hulls = []
    while len(boxes):
        hull, joining = boxes[0], np.ones(1, bool)
        while joining.any():
            joining = ((boxes[:, 0] <= hull[1] + near) & (boxes[:, 1] >= hull[0] - near)).all(
                axis=1
            )
            group, boxes = np.concatenate([hull[None], boxes[joining]]), boxes[~joining]
            hull = np.array([group[:, 0].min(axis=0), group[:, 1].max(axis=0)])
        hulls.append(hull)
    return np.reshape(hulls, (len(hulls), *boxes.shape[1:]))
