"""PDD-AO with one line changed, loaded from a copy of its source."""

import importlib
import inspect

from solvers.methods.options import PddOptions
from solvers.problem import Task
from solvers.problem.clock import Clock

FAULTS = {
    "none": ("solvers.methods.pdd_ao.solver", "import", "import"),
    "position gradient sign": (
        "solvers.methods.pdd_ao.solver",
        "gradient = point.position_gradient()",
        "gradient = -point.position_gradient()",
    ),
    "dropped CI row": ("solvers.problem.scaled", "np.array([-1j, 1j])", "np.array([-1j])"),
    "early stopping": ("solvers.methods.pdd_ao.solver", "range(options.max_outer)", "range(2)"),
}
FAULT = "none"


def solve(instance, positions, seed):
    name, old, new = FAULTS[FAULT]
    module = importlib.import_module(name)
    source = inspect.getsource(module)
    assert old in source
    exec(compile(source.replace(old, new), module.__file__, "exec"), module.__dict__)
    pdd = importlib.import_module("solvers.methods.pdd_ao.solver")
    return pdd.solve(Task(instance, positions, seed=seed), PddOptions(), Clock()).design
