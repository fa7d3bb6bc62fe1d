"""PDD-AO with one line changed, loaded from a copy of its source."""

import inspect

import solvers.methods.pdd_ao.solver as pdd
import solvers.problem.scaled as scaled
from solvers.methods.options import PddOptions
from solvers.problem import Task
from solvers.problem.clock import Clock

FAULTS = {
    "none": (pdd, "import", "import"),
    "position gradient sign": (
        pdd,
        "gradient = point.position_gradient()",
        "gradient = -point.position_gradient()",
    ),
    "dropped CI row": (scaled, "np.array([-1j, 1j])", "np.array([-1j])"),
    "early stopping": (pdd, "range(options.max_outer)", "range(2)"),
}
FAULT = "none"


def solve(instance, positions, seed):
    module, old, new = FAULTS[FAULT]
    source = inspect.getsource(module)
    assert old in source
    exec(compile(source.replace(old, new), module.__file__, "exec"), module.__dict__)
    return pdd.solve(Task(instance, positions, seed=seed), PddOptions(), Clock()).design
