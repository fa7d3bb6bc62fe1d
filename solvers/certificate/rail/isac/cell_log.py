"""A record of the arcs and tiles that a sweep used, from which a witness is made."""

from typing import NamedTuple

import numpy as np

from solvers.certificate.record import LEAF
from solvers.problem import Array
from solvers.problem.compiled import helper

RADIAL, AROUND = 0, 1  # a cell is split in √p, or in φ
# The columns of a row. A split has its point, and a leaf has the middle of its arc as e^{jφ}.
AXIS, REAL, IMAGINARY, TOUCHES, MULTIPLIERS = 0, 1, 2, 3, 5


class CellLog(NamedTuple):
    """Each class's tree of cells, depth first. A log without rows records nothing."""

    origins: Array  # (classes,): e^{jφ} where each class's circle is opened
    rows: Array  # (most nodes, 5 + CI rows)
    length: Array  # (1,): the nodes so far, which may be more than there are rows


def new_log(classes: int = 0, nodes: int = 0, ci_rows: int = 0) -> CellLog:
    rows = np.zeros((nodes, MULTIPLIERS + ci_rows))
    return CellLog(np.ones(classes, complex), rows, np.zeros(1, np.int64))


@helper
def log_split(log: CellLog, axis: int, point: complex) -> None:
    if log.length[0] < len(log.rows):
        row = log.rows[log.length[0]]
        row[AXIS], row[REAL], row[IMAGINARY] = axis, point.real, point.imag
    log.length[0] += 1


@helper
def log_cell(
    log: CellLog, middle: complex, touches: tuple[float, float], multipliers: Array
) -> None:
    """`touches` are the p at which a parabola replaced √p, for both ends of t. A chord has 0."""
    if log.length[0] < len(log.rows):
        row = log.rows[log.length[0]]
        row[TOUCHES], row[TOUCHES + 1] = touches
        for a in range(row.size - MULTIPLIERS):
            is_used = a < multipliers.size and 0 < multipliers[a] < 1e30
            row[MULTIPLIERS + a] = multipliers[a] if is_used else 0.0
    log_split(log, LEAF, middle)


@helper
def drop_rows(log: CellLog, first: int, last: int) -> None:
    """Forget the nodes from `first` up to `last`."""
    if len(log.rows) and log.length[0] <= len(log.rows):
        for row in range(last, log.length[0]):
            for column in range(log.rows.shape[1]):
                log.rows[row - last + first, column] = log.rows[row, column]
        log.length[0] -= last - first
