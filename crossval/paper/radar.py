"""The echo model, the matched filter, and detection of a weak target beside a strong one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crossval.paper.link import complex_noise
from crossval.paper.rates import Rate
from crossval.referee.assessment import checked_design
from crossval.referee.definitions import (
    radiated,
    steering,
    watts,
    wavelength_m,
)
from solvers.problem import Array, Design, DesignLike, InputError, Instance


@dataclass(frozen=True)
class Target:
    """A point target on the range-Doppler grid. Its echo has the amplitude √(RCS·λ²/((4π)³R⁴)).

    Attributes:
        rcs_dbsm: The radar cross section (RCS), in dB over one square metre.
        delay_bin: The delay, as a number of bins.
        doppler_bin: The Doppler shift, as a number of bins.
        range_m: The range R. It changes only the amplitude. The default is delay_bin·c/(2B).
        angle_deg: The angle. The default is the scenario's target angle.
    """

    rcs_dbsm: float
    delay_bin: int
    doppler_bin: int
    range_m: float | None = None
    angle_deg: float | None = None

    def distance_m(self, instance: Instance) -> float:
        """The range in metres."""
        of_bin = self.delay_bin * instance.speed_of_light / (2 * instance.bandwidth_hz)
        return of_bin if self.range_m is None else self.range_m

    def amplitude(self, instance: Instance) -> float:
        """The amplitude of the echo, for a transmitted amplitude of 1."""
        range_m = self.distance_m(instance)
        if not range_m > 0:
            raise InputError("a target needs a positive range: set range_m or a delay bin from 1")
        return float(
            np.sqrt(10 ** (self.rcs_dbsm / 10) / (4 * np.pi) ** 3)
            * wavelength_m(instance)
            / range_m**2
        )

    def angle(self, instance: Instance) -> float:
        """The angle in degrees."""
        return instance.target_deg if self.angle_deg is None else self.angle_deg


@dataclass(frozen=True)
class Detection:
    """What `simulate_detection` measured at one threshold.

    Attributes:
        design_pfa: The false-alarm probability that the threshold was set for.
        false_alarms: The measured `Rate` of false alarms.
        detections: The measured `Rate` of detections.
    """

    design_pfa: float
    false_alarms: Rate
    detections: Rate


def radar_echo(
    instance: Instance,
    design: DesignLike,
    targets: Sequence[Target],
    rng: np.random.Generator | None = None,
) -> Array:
    """The signal that the radar receives from some targets.

    Args:
        instance: The `Instance`.
        design: A `Design`, a pair (x, positions) or a `Result`.
        targets: A list of `Target`.
        rng: A NumPy generator. If given, each target gets a random phase, and noise is added.

    Returns:
        A complex array in √W, with shape (n_rx, n_subcarriers, n_symbols).
    """
    design = checked_design(instance, design)
    subcarrier, symbol = np.ogrid[: instance.n_subcarriers, : instance.n_symbols]
    echo = np.zeros((instance.n_rx, *instance.shape[1:]), complex)
    for target in targets:
        cycles = (
            target.doppler_bin * symbol / instance.n_symbols
            - target.delay_bin * subcarrier / instance.n_subcarriers
        )
        turn = np.exp(2j * np.pi * (cycles + (rng.random() if rng else 0)))
        echo += (
            target.amplitude(instance) * turn * _signature(instance, design, target.angle(instance))
        )
    return echo + complex_noise(rng, echo.shape, watts(instance.noise_dbm)) if rng else echo


def matched_filter(
    instance: Instance, design: DesignLike, echo: Array, angle_deg: float | None = None
) -> Array:
    """Correlate an echo with the waveform, for every delay and Doppler bin at one angle.

    Args:
        instance: The `Instance`.
        design: A `Design`, a pair (x, positions) or a `Result`.
        echo: The result of `radar_echo`.
        angle_deg: The angle to look at. The default is the target angle.

    Returns:
        A complex array with shape (n_subcarriers, n_symbols). The axes are the delay bin and the
        Doppler bin. It is scaled so that the noise in each cell has power 1.
    """
    design = checked_design(instance, design)
    angle = instance.target_deg if angle_deg is None else angle_deg
    signature = _signature(instance, design, angle)
    products = (signature.conj() * echo).sum(axis=0)
    cells = np.fft.fft(np.fft.ifft(products, axis=0, norm="forward"), axis=1)
    return cells / max(np.linalg.norm(signature) * np.sqrt(watts(instance.noise_dbm)), 1e-300)


def simulate_detection(
    instance: Instance,
    design: DesignLike,
    weak: Target,
    strong: Target | None = None,
    pfa: Sequence[float] = (1e-3,),
    *,
    anywhere: bool = False,
    trials: int = 100_000,
    seed: int = 0,
) -> list[Detection]:
    """Simulate the detection of a weak target beside a strong target.

    The matched filter's power is compared with a threshold. The threshold gives the requested
    false-alarm probability when only the strong target is present.

    Args:
        instance: The `Instance`.
        design: A `Design`, a pair (x, positions) or a `Result`.
        weak: The `Target` to detect.
        strong: The `Target` that masks it, or None.
        pfa: A list of false-alarm probabilities.
        anywhere: Put the weak target in a random cell other than the strong target's cell. One
            threshold then serves all cells.
        trials: The number of trials.
        seed: The seed of the noise and the phases.

    Returns:
        A list with one `Detection` for each value in `pfa`.
    """
    if trials < 1 or not all(0 < rate < 1 for rate in pfa):
        raise InputError("false-alarm rates must lie between 0 and 1, and trials be positive")

    def response(targets: list[Target]) -> Array:
        return matched_filter(
            instance, design, radar_echo(instance, design, targets), weak.angle(instance)
        )

    def cell(target: Target) -> tuple[int, int]:
        return target.delay_bin % instance.n_subcarriers, target.doppler_bin % instance.n_symbols

    leakage = np.abs(response([strong] if strong else []))
    if anywhere and strong and leakage.size > 1:
        leakage = np.delete(leakage, np.ravel_multi_index(cell(strong), leakage.shape))
    else:
        leakage = np.array([leakage[cell(weak)]])
    rng = np.random.default_rng(seed)
    absent = rng.choice(leakage, trials) + complex_noise(rng, (trials,), 1.0)
    present = absent + response([weak])[cell(weak)] * np.exp(2j * np.pi * rng.random(trials))
    absent, present = np.abs(absent), np.abs(present)
    thresholds = [threshold(leakage, rate) for rate in pfa]
    return [
        Detection(
            rate,
            Rate(int((absent > level).sum()), trials),
            Rate(int((present > level).sum()), trials),
        )
        for rate, level in zip(pfa, thresholds, strict=True)
    ]


def threshold(leakage: Array, pfa: float) -> float:
    """The magnitude that leakage plus unit noise exceeds with probability `pfa`."""
    from scipy.optimize import brentq

    return float(brentq(lambda level: exceeding(leakage, level) - pfa, 0, leakage.max() + 10))


def exceeding(magnitudes: Array, level: float) -> float:
    """The chance that one of these, drawn at random, exceeds `level` once unit noise is added."""
    from scipy.special import chndtr, ndtr

    # Far above the noise the Rice distribution is normal, and its series is slow.
    near, far = magnitudes[magnitudes < 100], magnitudes[magnitudes >= 100]
    close = near[np.abs(near - level) < 10]
    rice = (1 - chndtr(2 * level**2, 2, 2 * close**2)).sum() + (near >= level + 10).sum()
    return float(rice + ndtr(np.sqrt(2) * (far + 0.25 / far - level)).sum()) / magnitudes.size


def _signature(instance: Instance, design: Design, angle_deg: float) -> Array:
    receive = steering(0.5 * np.arange(instance.n_rx), angle_deg)
    return receive[:, None, None] * radiated(design, angle_deg)
