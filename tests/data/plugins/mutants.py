"""PDD-AO with one line changed, loaded from a copy of its source."""

import inspect

from solvers.methods.options import PddOptions
from solvers.problem import Task, scaled
from solvers.problem.clock import Clock

FAULTS = {
    "position gradient sign": (
        "gradient = point.position_gradient()",
        "gradient = -point.position_gradient()",
    ),
    "dropped CI row": ("np.array([-1j, 1j])", "np.array([-1j])"),
    "early stopping": ("range(options.max_outer)", "range(2)"),
}
FAULT = "none"


def _change(module):
    old, new = FAULTS[FAULT]
    source = inspect.getsource(module)
    assert old in source
    exec(compile(source.replace(old, new), module.__file__, "exec"), module.__dict__)


def solve(instance, positions, seed):
    if FAULT == "dropped CI row":
        _change(scaled)  # before the solver imports from it
    from solvers.methods.pdd_ao import solver

    if FAULT in ("position gradient sign", "early stopping"):
        _change(solver)
    return solver.solve(Task(instance, positions, seed=seed), PddOptions(), Clock()).design
