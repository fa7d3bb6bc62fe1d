"""SCIP beside our prover, at equal time: python tests/benchmarks/peer.py [SECONDS]

Needs the `peer` extra. SCIP gets every advantage that we know: merged classes, a basis that starts
with the beam, the sidelobes as a sum of squares, the mainlobe in its few strong directions, the
cone that z inherits from x, the eigenvalue bound, and our best design as a cutoff. Its bounds hold
to its own tolerances, and it uses one thread, so we do too.
"""

import sys
from pathlib import Path

import numpy as np
from pyscipopt import Model, quicksum

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from cases import tiny

import crossval
from crossval import bounding
from solvers.certificate.eigenvalue import eigenvalue_bound
from solvers.certificate.reduction import mainlobe_shares
from solvers.problem import decibels
from solvers.problem.classes import merged_classes, separate_classes
from solvers.problem.scaled import Scaled, beam_basis, real_form

GAP_DB = 0.01
_LEAST_MAINLOBE = 1e-2  # a favour: below it, SCIP's absolute tolerance would decide the ratio
# antennas, users, subcarriers, symbols, QoS in dB
FRAMES = [
    (2, 2, 1, 1, 6),
    (2, 2, 2, 1, 8),
    (3, 2, 1, 1, 9),
    (3, 2, 2, 1, 15),
    (4, 2, 2, 2, 12),
    (6, 2, 8, 4, 6),
]


def scip_interval(model, best_db, seconds):
    """SCIP's bound in dB, the referee's score for its best design, and its time."""
    scip, size, weight = Model(), model.instance.n_tx, model.weight
    basis, (shares, directions) = beam_basis(model.beam), mainlobe_shares(model)
    whiten = real_form((directions / np.sqrt(np.maximum(shares, 1e-14))).conj().T @ basis)

    def linear(coefficients, variables):
        return quicksum(c * v for c, v in zip(coefficients, variables, strict=True) if c)

    def named(expression, reach):
        variable = scip.addVar(lb=-reach, ub=reach)
        scip.addCons(variable == expression)
        return variable

    def squares(variables):
        return quicksum(variable * variable for variable in variables)

    waveform, whitened, powers, lights = [], [], [], []
    for rows, share in zip(model.rows @ basis.conj(), weight, strict=True):
        most = 1 / share
        x = [scip.addVar(lb=-(most**0.5), ub=most**0.5) for _ in range(2 * size)]
        power, light = scip.addVar(ub=most), scip.addVar(ub=most)
        scip.addCons(squares(x) == power)
        scip.addCons(squares(x[:2]) == light)
        for row in rows:
            scip.addCons(linear(row.view(float), x) >= 1)
        across = []
        for real, imag in zip(x[2::2], x[3::2], strict=True):
            across.append(named(real * x[0] + imag * x[1], most / 2))
            across.append(named(imag * x[0] - real * x[1], most / 2))
        scip.addCons(squares([light, *across]) <= light * power)
        z = [light, 0, *across]
        whitened.append([named(linear(row, z), most * np.linalg.norm(row)) for row in whiten])
        waveform.append(x)
        powers.append(power)
        lights.append(light)
    scip.addCons(linear(weight, powers) == 1)  # any design may be scaled up
    scip.addCons(linear(weight, lights) >= model.floor)
    means = [
        named(linear(weight, column), np.linalg.norm(row))
        for column, row in zip(zip(*whitened, strict=True), whiten, strict=True)
    ]
    kappa = np.repeat(shares, 2)
    spread = quicksum(
        share * squares(named(v - mean, 2 * size / share) for v, mean in zip(s, means, strict=True))
        for share, s in zip(weight, whitened, strict=True)
    )
    sidelobe, mainlobe = scip.addVar(ub=size), scip.addVar(lb=_LEAST_MAINLOBE, ub=size)
    scip.addCons(spread + linear(1 - kappa, [m * m for m in means]) <= sidelobe)
    scip.addCons(mainlobe <= linear(kappa * (kappa > 1e-9), [m * m for m in means]))
    ratio = scip.addVar(lb=eigenvalue_bound(model)[0], ub=10 ** ((best_db + 1e-3) / 10))
    scip.addCons(sidelobe <= ratio * mainlobe)
    scip.setObjective(ratio)
    scip.setParams({"limits/time": seconds, "limits/gap": 10 ** (GAP_DB / 10) - 1})
    scip.hideOutput()
    scip.optimize()
    found = np.nan
    if scip.getNSols():
        x = np.array([[scip.getVal(v) for v in row] for row in waveform]).view(complex) @ basis.T
        design = crossval.restore_feasibility(model.instance, model.to_design(x))
        found = crossval.verify(design, model.instance).islr_db
    return decibels(scip.getDualbound()), found, scip.getSolvingTime()


if __name__ == "__main__":
    seconds, bounding.usable_cores = float(sys.argv[1]) if sys.argv[1:] else 60, lambda: 1
    for n_tx, users, subcarriers, symbols, qos_db in FRAMES:
        instance = tiny(
            array={"n_tx": n_tx, "n_rx": 4},
            ofdm={"n_subcarriers": subcarriers, "n_symbols": symbols},
            comm={"n_users": users, "qos_db": qos_db},
        )
        ours = crossval.bound(instance, "virtual", gap_db=GAP_DB, time_limit_s=seconds)
        # Merging restricts the design, so it is no check of our bound on the smallest frames.
        classes = (merged_classes if instance.n_elements > 4 else separate_classes)(instance)
        model = Scaled(instance, ours.positions, classes)
        bound_db, found_db, spent = scip_interval(model, ours.islr_db, seconds)
        assert not ours.lower_bound_db > found_db, "SCIP found a design below our bound"
        print(
            f"{n_tx} antennas, {users} users, {subcarriers} x {symbols}: {ours.islr_db:.4f} dB, "
            f"eigenvalue gap {ours.islr_db - decibels(eigenvalue_bound(model)[0]):.3f}; ours "
            f"{ours.gap_db:.4f} in {ours.seconds:.2f} s; SCIP {ours.islr_db - bound_db:.4f} in "
            f"{spent:.1f} s, its best {found_db:.4f}",
            flush=True,
        )
