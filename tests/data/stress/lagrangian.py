"""A correct local solver that uses nothing of crossval: an augmented Lagrangian with L-BFGS."""

import numpy as np
from scipy.optimize import minimize

MARGIN = 1e-3  # each constraint is tightened by this much, so a close answer is feasible


def solve(instance, positions, seed):
    rng = np.random.default_rng(seed)
    model = Model(instance)
    is_movable = positions is None
    if is_movable:
        positions = model.rail_start + np.linspace(0, model.aperture, instance.n_tx)
    phases = np.exp(2j * np.pi * rng.random(model.n_elements))
    beam = np.exp(1j * model.wavenumbers[-1] * positions) / np.sqrt(instance.n_tx)
    z, _, _ = descend(model, np.outer(beam, phases), positions, moves=False)
    if is_movable:
        trial, moved, _ = descend(model, z, positions, moves=True)
        moved = model.on_rail(moved)
        trial, _, is_feasible = descend(model, trial, moved, moves=False)
        if is_feasible:
            z, positions = trial, moved
    x = model.amplitude * z
    return x.reshape(instance.n_tx, instance.n_subcarriers, instance.n_symbols), positions


class Model:
    """The problem for z = x / amplitude, with one column for each resource element."""

    def __init__(self, instance):
        n_subcarriers, n_symbols = instance.n_subcarriers, instance.n_symbols
        self.n_elements = n_subcarriers * n_symbols
        max_power = instance.budget_w * n_symbols
        self.amplitude = np.sqrt(max_power / self.n_elements)
        self.illumination = instance.illumination_w * n_symbols / max_power

        self.is_pinned = instance.rail_start_wavelengths is None
        self.rail_start = 0.0 if self.is_pinned else instance.rail_start_wavelengths
        self.aperture = instance.aperture_wavelengths
        self.spacing = instance.min_spacing_wavelengths

        step, target = instance.grid_step_deg, instance.target_deg
        angles = -90 + step * np.arange(int(180 / step + 1e-9) + 1)
        self.in_mainlobe = np.abs(angles - target) <= instance.mainlobe_halfwidth_deg + 1e-9
        sines = np.sin(np.deg2rad(np.append(angles, target)))
        self.wavenumbers = 2 * np.pi * sines
        receivers = np.pi * np.outer(sines[-1] - sines[:-1], np.arange(instance.n_rx))
        self.weights = np.abs(np.exp(1j * receivers).sum(axis=1)) ** 2

        order = instance.psk_order
        half_angle = np.pi / order
        self.sides = np.sin(half_angle) + 1j * np.cos(half_angle) * np.array([1, -1])
        phases = np.deg2rad(instance.psk_offset_deg) + 2 * np.pi * instance.symbols / order
        symbols = np.exp(1j * phases).reshape(instance.n_users, self.n_elements)
        noise_w = 10 ** ((instance.user_noise_dbm - 30) / 10)
        thresholds = np.sqrt(noise_w * 10 ** (instance.user_qos_db / 10)) * np.sin(half_angle)
        spacing_hz = instance.bandwidth_hz / n_subcarriers
        frequencies = spacing_hz * (instance.first_subcarrier + np.arange(n_subcarriers))
        frequencies = np.repeat(frequencies, n_symbols)
        self.users = []
        for k, user in enumerate(instance.users):
            strength = np.linalg.norm(user.gains) * np.sqrt(instance.n_tx)
            paths = user.gains[:, None] * np.exp(-2j * np.pi * np.outer(user.delays_s, frequencies))
            rotated = (paths * symbols[k]).conj() / strength
            directions = 2 * np.pi * np.sin(np.deg2rad(user.angles_deg))
            self.users.append((rotated, directions, thresholds[k] / (strength * self.amplitude)))

    def on_rail(self, positions):
        packed = self.rail_start + self.spacing * np.arange(len(positions))
        spare = self.rail_start + self.aperture - packed[-1]
        offsets = np.clip(np.maximum.accumulate(positions - packed), 0, max(spare, 0))
        if self.is_pinned:
            offsets[0] = 0
        return packed + offsets

    def lagrangian(self, z, positions, multipliers, penalty):
        """Its value, its gradients in z and the positions, and the updated multipliers."""
        n, gradient, slope = self.n_elements, np.zeros_like(z), np.zeros(len(positions))
        value, updated, worst = 0.0, [], 0.0

        def penalised(shortfall, tolerance):
            nonlocal value, worst
            force = np.maximum(multipliers[len(updated)] + penalty * shortfall, 0)
            value += np.sum(force**2) / (2 * penalty)
            worst = max(worst, np.max(shortfall / tolerance))
            updated.append(force)
            return force

        def pull_back(beams, wavenumbers, by_output):
            gradient[...] += beams.conj().T @ by_output
            turned = (-1j * wavenumbers[:, None] * beams).T @ by_output.conj()
            slope[...] += (turned * z).real.sum(axis=1)

        beams = np.exp(-1j * np.outer(self.wavenumbers, positions))
        radiated = beams @ z
        others, target = radiated[:-1], radiated[-1]
        spread = self.weights @ np.abs(others) ** 2
        total = n * spread @ np.abs(target) ** 2
        peaks = others.conj() @ target
        weighted = self.weights * self.in_mainlobe * peaks
        main = np.vdot(peaks, weighted).real
        side = total - main + 1e-12 * main
        value += np.log(side / main)
        by_main = -2 / side - 2 / main
        by_others = 2 * n / side * np.outer(self.weights, np.abs(target) ** 2) * others
        by_others += by_main * np.outer(weighted.conj(), target)
        by_target = 2 * n / side * spread * target + by_main * weighted @ others

        needed = self.illumination / len(z)
        lit = np.vdot(target, target).real / (n * len(z))
        force = penalised(needed * (1 + MARGIN) - lit, MARGIN * needed + 1e-12)
        by_target -= force * 2 * target / (n * len(z))
        pull_back(beams, self.wavenumbers, np.vstack([by_others, by_target]))
        gradient += penalised(np.vdot(z, z).real / n - 1 + MARGIN, MARGIN) * 2 * z / n

        for rotated, directions, threshold in self.users:
            beams = np.exp(-1j * np.outer(directions, positions))
            heard = (rotated * (beams @ z)).sum(axis=0)
            shortfall = threshold * (1 + MARGIN) - np.outer(self.sides, heard).real
            force = penalised(shortfall / np.sqrt(n), MARGIN * threshold / np.sqrt(n))
            by_heard = -(self.sides.conj() @ force) / np.sqrt(n)
            pull_back(beams, directions, rotated.conj() * by_heard)

        gaps = np.diff(positions, prepend=self.rail_start, append=self.rail_start + self.aperture)
        gaps[1:-1] -= self.spacing
        slope += np.diff(penalised(-gaps, MARGIN))
        return value, gradient, slope, updated, worst


def descend(model, z, positions, moves):
    """The waveform, the positions, and whether they are feasible."""
    shape, size = z.shape, 2 * z.size
    is_free = np.full(len(positions), float(moves))
    if model.is_pinned:
        is_free[0] = 0
    point = np.concatenate([z.ravel().view(float), positions])
    multipliers, penalty = [0.0] * (len(model.users) + 3), 10.0

    def evaluate(point):
        z = point[:size].copy().view(complex).reshape(shape)
        return model.lagrangian(z, point[size:], multipliers, penalty)

    def cost(point):
        value, gradient, slope, _, _ = evaluate(point)
        return value, np.concatenate([gradient.ravel().view(float), slope * is_free])

    for _ in range(4 if moves else 25):
        options = {"maxiter": 100, "ftol": 1e-13, "gtol": 1e-7}
        point = minimize(cost, point, jac=True, method="L-BFGS-B", options=options).x
        *_, multipliers, worst = evaluate(point)
        if worst < 1:
            break
        penalty = min(3 * penalty, 1e8)
    return point[:size].copy().view(complex).reshape(shape), point[size:], worst < 1
