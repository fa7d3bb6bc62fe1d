"""The cells of `crossval run`, and their labels."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from crossval.running.cell import Cell
from crossval.running.functions import Solver, solver_fields
from crossval.study.named_arrays import array_fields, with_file_read
from crossval.study.spec import default_problem, refuse_repeats, refuse_several_arrays
from solvers.problem import Instance, Problem
from solvers.problem.arrays import ArraySource

FROM_PDD_DESIGN = "dinkelbach-socp (from PDD-AO's design)"
AT_PDD_ARRAY = "decomposition (at PDD-AO's array)"
SEARCHED_START = "pdd-ao (from the searched array)"
UNIFORM_STARTS = "pdd-ao (from dense and sparse)"
RANDOM_START = "pdd-ao (from random array {})"
_SOLVERS = "pdd-ao", "dinkelbach-socp", "decomposition", "ipopt", "eigen", "sdr"
_RANDOM_STARTS = 5


def run_cells(
    instance: Instance, positions: Sequence[ArraySource], extra: Sequence[Solver], seconds: float
) -> list[Cell]:
    solvers: list[dict[str, Any]] = []
    for fields in map(solver_fields, [*_SOLVERS, *extra]):
        if fields not in solvers:
            solvers.append(fields)
    entries = (with_file_read(array_fields(entry), instance, Path()) for entry in positions)
    arrays = {str(fields): fields for fields in entries}.values()
    cells = [cell for array in arrays for cell in _on_array(instance, array, solvers, seconds)]
    refuse_repeats(cells, "run")
    refuse_several_arrays(cells)
    return cells


def _on_array(
    instance: Instance, array: dict[str, Any], solvers: list[dict[str, Any]], time_limit_s: float
) -> list[Cell]:
    common = {"seed": instance.seed, "time_limit_s": time_limit_s, **array}
    cell: Callable[..., Cell] = partial(Cell, instance, **common)
    cells = [cell(problem=default_problem(fields["solver"]), **fields) for fields in solvers]
    cells.insert(4, cell("pdd-ao", problem=Problem.RADAR))
    if array["array"] == "movable":
        cells[4:4] = [
            cell("dinkelbach-socp", options={"start_from": "pdd-ao"}, label=FROM_PDD_DESIGN),
            cell("decomposition", options={"positions_from": "pdd-ao"}, label=AT_PDD_ARRAY),
            cell("pdd-ao", options={"start_array": "searched"}, label=SEARCHED_START),
            cell("pdd-ao", options={"start_array": "dense+sparse"}, label=UNIFORM_STARTS),
            *(
                cell(
                    "pdd-ao",
                    options={"start_array": "random", "start_draw": draw},
                    label=RANDOM_START.format(draw),
                )
                for draw in range(1, _RANDOM_STARTS + 1)
            ),
        ]
    return cells
