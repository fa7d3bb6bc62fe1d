"""The iterates that an external program adds to its design file."""

import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from crossval.files.containers.formats import read_variables
from crossval.files.containers.variable import Variable, squeezed
from crossval.files.waveform import as_waveform
from solvers.problem import Array, Design, InputError, Instance
from solvers.problem.solution import Iterate
from solvers.problem.trace import Trace

_WAVEFORMS, _POSITIONS, _SECONDS = "iterate_x", "iterate_positions", "iterate_seconds"


def read_iterates(
    path: Path, instance: Instance, answer: Design, total_seconds: float
) -> tuple[Iterate, ...]:
    """The thinned iterates, which end with `answer`. Raises InputError if they do not fit."""
    variables = read_variables(path)
    if _WAVEFORMS not in variables:
        if given := sorted(variables.keys() & {_POSITIONS, _SECONDS}):
            raise InputError(f"the file has {given[0]}, but no {_WAVEFORMS}")
        return ()
    count = max(variables[_WAVEFORMS].size // math.prod(instance.shape), 1)
    waveforms = _along_last_axis(variables[_WAVEFORMS], count, math.prod(instance.shape))
    positions = np.tile(answer.positions, (count, 1))
    if _POSITIONS in variables:
        positions = _along_last_axis(variables[_POSITIONS], count, instance.n_tx)
    seconds = _seconds(variables, count)

    def design(place: int) -> Design:
        return Design(as_waveform(waveforms[place], instance).x.copy(), positions[place].ravel())

    trace, last = Trace(instance), design(count - 1)
    if is_answer := np.array_equal(last.x, answer.x):
        is_answer = np.array_equal(last.positions, answer.positions)
    if is_answer and math.isnan(seconds[-1]):
        seconds[-1] = total_seconds
    for place in range(count):
        trace.add(float(seconds[place]), partial(design, place))
    if not is_answer:
        trace.add(float(np.fmax(total_seconds, seconds[-1])), lambda: answer)
    return trace.iterates()


def _along_last_axis(variable: Variable, count: int, size: int) -> Array:
    """(count, ...). MATLAB drops the last axis if there is only one iterate."""
    if variable.size != count * size or (count > 1 and squeezed(variable.shape)[-1] != count):
        raise InputError(
            f"{variable} must have {size} values for each iterate, with the iterates along its "
            "last axis"
        )
    values = variable.load()
    return values[None] if count == 1 else np.moveaxis(np.atleast_2d(values.squeeze()), -1, 0)


def _seconds(variables: Mapping[str, Variable], count: int) -> Array:
    if _SECONDS not in variables:
        return np.full(count, np.nan)
    seconds = variables[_SECONDS].load().ravel()
    if seconds.size != count or np.iscomplexobj(seconds):
        raise InputError(f"{variables[_SECONDS]} must have one time for each of {count} iterates")
    seconds = seconds.astype(float)
    if not (np.isfinite(seconds).all() and (np.diff(seconds, prepend=0) >= 0).all()):
        raise InputError(f"{_SECONDS} must hold the time since the start, which never falls")
    return seconds
