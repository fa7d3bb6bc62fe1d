"""The transmitter's limits: for each, its violation, its sentence and its gradients.

`constraints.py` lists them. Each function is called only if the instance has that limit.
"""

import numpy as np

from crossval.referee import definitions
from crossval.referee.gradients import (
    FrameGradients,
    PositionGradients,
    SampleGradients,
    by_element,
)
from solvers.problem import Array, Design, Instance, Problem


def antenna_violation(instance: Instance, design: Design, problem: Problem) -> float:
    return float(
        (definitions.antenna_powers(instance, design) / np.asarray(instance.antenna_w)).max() - 1
    )


def antenna_sentence(instance: Instance, design: Design, problem: Problem) -> str:
    watts, limits = definitions.antenna_powers(instance, design), np.asarray(instance.antenna_w)
    worst = int((watts / limits).argmax())
    return (
        f"Antenna {worst + 1} (counting from 1) uses {watts[worst]:.7g} W a symbol, but the "
        f"scenario has limits.antenna_w = {limits[worst]:.7g}."
    )


def antenna_gradients(instance: Instance, design: Design, problem: Problem) -> FrameGradients:
    x, own = by_element(design.x) / np.sqrt(instance.max_power_w), np.eye(instance.n_tx)
    spare = np.asarray(instance.antenna_w) - definitions.antenna_powers(instance, design)
    return FrameGradients(spare / instance.budget_w, -2 * x * own[:, None], 0 * own)


def papr_violation(instance: Instance, design: Design, problem: Problem) -> float:
    peak = max(_over_mean(instance, x).max() for x in design.x)
    return float(peak / _papr_limit(instance) - 1)


def papr_sentence(instance: Instance, design: Design, problem: Problem) -> str:
    worst = int(np.argmax([_over_mean(instance, x).max() for x in design.x]))
    ratios = _over_mean(instance, design.x[worst])
    sample, symbol = np.unravel_index(ratios.argmax(), ratios.shape)
    return (
        f"Antenna {worst + 1} has a PAPR of {10 * np.log10(ratios.max()):.7g} dB, but the scenario "
        f"has limits.papr_db = {instance.papr_db:g}. Its peak is sample {sample + 1} of "
        f"{len(ratios)} in symbol {symbol + 1} (counting from 1)."
    )


def papr_gradients(instance: Instance, design: Design, problem: Problem) -> SampleGradients:
    """The constraint is √(limit·mean power) - |s| ≥ 0."""
    x, limit = design.x / np.sqrt(instance.max_power_w), _papr_limit(instance)
    signals = definitions.time_signals(x, instance.oversampling)
    norms = np.maximum(np.linalg.norm(x, axis=(1, 2), keepdims=True), 1e-300)
    share = np.sqrt(limit / instance.n_elements)
    return _on_amplitudes(signals, share * norms, share * x / norms, is_equality=False)


def modulus_violation(instance: Instance, design: Design, problem: Problem) -> float:
    return float(np.abs(_over_constant(instance, design) - 1).max())


def modulus_sentence(instance: Instance, design: Design, problem: Problem) -> str:
    ratios = _over_constant(instance, design)
    place = np.unravel_index(np.abs(ratios - 1).argmax(), ratios.shape)
    antenna, sample, symbol = np.array(place) + 1
    return (
        f"Antenna {antenna}, in sample {sample} of symbol {symbol} (counting from 1), sends "
        f"{ratios[place]:.7g} times the power that limits.constant_modulus asks for."
    )


def modulus_gradients(instance: Instance, design: Design, problem: Problem) -> SampleGradients:
    x = design.x / np.sqrt(instance.max_power_w)
    level = np.sqrt(1 / x.size)
    return _on_amplitudes(definitions.time_signals(x, 1), level, 0 * x, is_equality=True)


def step_violation(instance: Instance, design: Design, problem: Problem) -> float:
    return float(_off_grid(instance, design).max())


def step_sentence(instance: Instance, design: Design, problem: Problem) -> str:
    worst = int(_off_grid(instance, design).argmax())
    return (
        f"Antenna {worst + 1} (counting from 1) is at {design.positions[worst]:.9g} wavelengths, "
        f"which is no whole number of limits.position_step_wavelengths = "
        f"{instance.position_step_wavelengths:g} from the rail's start."
    )


def step_gradients(instance: Instance, design: Design, problem: Problem) -> PositionGradients:
    """A small move in either direction leaves the grid."""
    both_ways = np.vstack([np.eye(instance.n_tx), -np.eye(instance.n_tx)])
    return PositionGradients(np.zeros(len(both_ways)), both_ways)


def _papr_limit(instance: Instance) -> float:
    assert instance.papr_db is not None
    return float(10 ** (instance.papr_db / 10))


def _over_mean(instance: Instance, x: Array) -> Array:
    """One antenna's |s|² (samples, symbols) over its mean. A silent antenna has no peaks."""
    power = np.abs(definitions.time_signals(x, instance.oversampling)) ** 2
    return power / power.mean() if power.any() else power


def _over_constant(instance: Instance, design: Design) -> Array:
    """|s|² (n_tx, samples, symbols) over the power that constant modulus asks for."""
    wanted = instance.budget_w / (instance.n_tx * instance.n_subcarriers)
    return np.abs(definitions.time_signals(design.x, 1)) ** 2 / wanted


def _off_grid(instance: Instance, design: Design) -> Array:
    """Each antenna's distance to the nearest step, in wavelengths."""
    step, travel = instance.position_step_wavelengths, design.positions - instance.rail[0]
    assert step is not None
    return np.abs(travel - np.rint(travel / step) * step)


def _on_amplitudes(
    signals: Array, ceiling: Array, by_waveform: Array, *, is_equality: bool
) -> SampleGradients:
    """For `ceiling` - |s| ≥ 0 at each sample. `by_waveform` is the gradient of the ceiling."""
    phases, count = np.exp(1j * np.angle(signals)), by_waveform.shape[1]

    def combined(multipliers: Array) -> Array:
        weights = multipliers.reshape(signals.shape)
        back = np.fft.fft(weights * phases, axis=1)[:, :count] / np.sqrt(count)
        return by_element(weights.sum(axis=(1, 2), keepdims=True) * by_waveform - back)

    def products(change: Array) -> Array:
        change = change.T.reshape(by_waveform.shape)
        moved = definitions.time_signals(change, signals.shape[1] // count)
        raised = (by_waveform.conj() * change).real.sum(axis=(1, 2), keepdims=True)
        return (raised - (phases.conj() * moved).real).ravel()

    return SampleGradients((ceiling - np.abs(signals)).ravel(), is_equality, combined, products)
