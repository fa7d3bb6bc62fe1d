"""Seeded instances from the corners of the scenario space, and what must hold on each."""

import numpy as np
from cases import random_design, solved
from planted import planted

import crossval
from solvers.certificate.eigenvalue import eigenvalue_bound_db
from solvers.problem.arrays import random_arrays
from solvers.problem.radar_beam import optimal_beam, radar_model

GAP_DB = 0.05
_CLEAR_OF_ROUNDING = 1e-6  # a radar-only ISLR above this can be proven


def odd_keys(seed, most_antennas=5):
    """1 to 4 elements, 0 to 100% illumination, QoS from -60 dB, K above n_tx, endfire targets."""
    rng = np.random.default_rng([seed, 12])
    n_tx = int(rng.integers(1, most_antennas + 1))
    frame = [(1, 1), (2, 1), (1, 2), (3, 1), (2, 2), (4, 1)][rng.integers(6)]
    lit = rng.choice([0, 1e-6, rng.uniform(), rng.uniform(), 0.999, 1])
    return {
        "seed": seed,
        "array": {
            "n_tx": n_tx,
            "n_rx": int(rng.integers(1, 7)),
            "aperture_wavelengths": n_tx * rng.choice([0.5, 1, 3]),
            "min_spacing_wavelengths": rng.choice([0.1, 0.5]),
        },
        "ofdm": dict(zip(("n_subcarriers", "n_symbols"), frame, strict=True)),
        "sensing": {
            "target_deg": rng.choice([-90, 90, 0, rng.integers(-80, 81), rng.integers(-80, 81)]),
            "mainlobe_halfwidth_deg": rng.choice([0, 1, 3, 10, 30]),
        },
        "power": {"budget_w": 1, "illumination_w": lit * n_tx},
        "comm": {
            "psk_order": int(rng.choice([2, 4, 8, 16])),
            "n_users": int(rng.integers(1, n_tx + 3)),
            "qos_db": rng.uniform(-60, 20),
        },
    }


def odd_instance(seed):
    instance = crossval.load_scenario(odd_keys(seed))
    return instance, random_design(instance, seed).positions


def examine(seed, time_limit_s, certificate_path):
    """How the proof ended. Raises if it is wrong, or gives up needlessly."""
    instance, positions = odd_instance(seed)
    proof = crossval.bound(instance, positions, gap_db=GAP_DB, time_limit_s=time_limit_s)
    starts = (crossval.Design(random_design(instance, k).x, positions) for k in range(3))
    designs = [proof.design, *(crossval.restore_feasibility(instance, start) for start in starts)]
    scores = [crossval.verify(design, instance) for design in designs if design]
    feasible = [score.islr_db for score in scores if score.feasible]
    if proof.status == "infeasible":
        assert not feasible
        return "infeasible"
    assert not any(proof.lower_bound_db > value for value in feasible)
    radar = optimal_beam(radar_model(instance, positions)).islr
    if radar > _CLEAR_OF_ROUNDING:
        assert -np.inf < eigenvalue_bound_db(instance, positions) <= proof.lower_bound_db
    proof.save(certificate_path)
    assert crossval.check_certificate(certificate_path, instance, positions).valid
    return f"stalled: {proof.stall}" if proof.stall else str(proof.status)


def examine_rail(seed, time_limit_s, certificate_path):
    """The same over all positions, on up to three antennas. Every third rail pins none."""
    keys = odd_keys(seed, 3)
    keys["array"] |= {} if seed % 3 else {"rail_start_wavelengths": -0.7}
    instance = crossval.load_scenario(keys)
    proof = crossval.bound(instance, "any", gap_db=GAP_DB, time_limit_s=time_limit_s, jobs=1)
    for array in random_arrays(instance, 8, np.random.default_rng(seed)):
        row = solved(instance, "decomposition", array).row
        if row["feasible"]:
            assert proof.status != "infeasible" and not proof.lower_bound_db > row["islr_db"]
    if proof.status != "infeasible":
        proof.save(certificate_path)
        assert crossval.check_certificate(certificate_path, instance, jobs=1).valid
    return f"stalled: {proof.stall}" if proof.stall else str(proof.status)


def examine_audit(seed, time_limit_s, certificate_path):
    """Audit an odd proof, every fifth over all positions. Raises if the audited bound is false."""
    instance, positions = odd_instance(seed)
    arrays = [positions]
    if seed % 5 == 0:
        keys = odd_keys(seed, 3)
        keys["array"] |= {} if seed % 3 else {"rail_start_wavelengths": -0.7}
        instance, positions = crossval.load_scenario(keys), "any"
        arrays = random_arrays(instance, 4, np.random.default_rng(seed))
    return _audited(instance, positions, arrays, time_limit_s, certificate_path)


def examine_limited_audit(seed, time_limit_s, certificate_path):
    """The same under combined limits. Every fourth small rail is bounded over all positions."""
    instance, design = planted(seed, least_limits=2)
    positions = "any" if seed % 4 == 0 and instance.n_tx <= 3 else design.positions
    return _audited(instance, positions, [design.positions], time_limit_s, certificate_path)


def _audited(instance, positions, arrays, time_limit_s, certificate_path):
    proof = crossval.bound(instance, positions, gap_db=GAP_DB, time_limit_s=time_limit_s, jobs=1)
    if not proof.lower_bound_db > -np.inf:
        return "no bound to audit"
    proof.save(certificate_path)
    kept = certificate_path.with_suffix("")
    audit = crossval.audit(certificate_path, keep=kept, jobs=1)
    rows = [solved(instance, "decomposition", array).row for array in arrays]
    known = [proof.islr_db, *(row["islr_db"] for row in rows if row["feasible"])]
    assert not any(audit.lower_bound_db > value for value in known)
    if not audit.valid:
        return f"not confirmed. {audit.message[:90]}"
    with np.load(kept / "witness/head.npz") as head:
        return f"confirmed: {head['method']}"
