from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from cases import ROOT, random_design, solved, tiny
from scipy.stats import binom, ncx2, norm

import crossval
from crossval import Design, Target
from crossval.paper import detection, detection_claims, experiments, measurements
from crossval.paper.detection_claims import gain_shares
from crossval.paper.readings import Readings, Role, sets_of_readings
from crossval.paper.verdicts import AGREES, DIFFERS, rule

INSTANCE = tiny(ofdm={"n_subcarriers": 8, "n_symbols": 4})
DESIGN = Design(random_design(INSTANCE).x / 8, random_design(INSTANCE).positions)


def _consistent(rate, probability):
    low, high = binom.interval(0.9999, rate.trials, probability)
    return low <= rate.events <= high


@pytest.mark.parametrize(
    ("order", "formula"),
    [(2, lambda snr: norm.sf(np.sqrt(2 * snr))), (4, lambda snr: 1 - norm.cdf(np.sqrt(snr)) ** 2)],
)
def test_ser_against_the_textbook(order, formula):
    instance = tiny(comm={"psk_order": order, "qos_db": 3})
    result = solved(instance, "zf", "sparse")
    design = Design(result.design.x / result.row["ci_margin"], result.design.positions)
    assert crossval.expected_ser(instance, design) == pytest.approx(formula(10**0.3), rel=1e-6)
    assert _consistent(crossval.simulate_ser(instance, design, 3000), formula(10**0.3))


@pytest.mark.parametrize("order", [2, 3, 8])
def test_ser_of_points_anywhere_in_the_plane(order):
    instance = replace(tiny(comm={"psk_order": order}), noise_dbm=-45)
    design = random_design(instance)
    assert _consistent(
        crossval.simulate_ser(instance, design, 4000), crossval.expected_ser(instance, design)
    )


def test_confidence_intervals():
    assert crossval.Rate(0, 100).interval == pytest.approx((0, 1 - 0.025**0.01))
    assert crossval.Rate(5, 20).interval == pytest.approx((0.0866, 0.4910), abs=1e-4)


def test_the_filter_output_is_the_shifted_ambiguity_function():
    echo = crossval.radar_echo(INSTANCE, DESIGN, [Target(0, 3, 1)])
    cells = np.abs(crossval.matched_filter(INSTANCE, DESIGN, echo))
    expected = np.abs(crossval.ambiguity(INSTANCE, DESIGN, [10])[0])
    np.testing.assert_allclose(
        np.roll(cells, (-3, -1), (0, 1)) / cells[3, 1], expected / expected[0, 0], atol=1e-12
    )


def _marcum(target, pfa):
    wavelength, metres = 299_792_458 / 24e9, target.delay_bin * 299_792_458 / 240e6
    gain = 10 ** (target.rcs_dbsm / 10) * wavelength**2 / ((4 * np.pi) ** 3 * metres**4)
    snr = gain * 4 * 4 * crossval.verify(DESIGN, INSTANCE).illumination_w / 1e-10
    return ncx2.sf(-2 * np.log(pfa), 2, 2 * snr)


def test_a_lone_target_follows_marcum_q():
    target = Target(-2, 5, 2)
    for found in crossval.simulate_detection(INSTANCE, DESIGN, target, pfa=(1e-3, 0.1)):
        assert 0.2 < _marcum(target, found.design_pfa) < 0.999
        assert _consistent(found.detections, _marcum(target, found.design_pfa))
        assert _consistent(found.false_alarms, found.design_pfa)


def test_noise_through_the_whole_receiver_gives_the_same_rates():
    rng, target = np.random.default_rng(0), Target(-2, 5, 2)

    def power(targets):
        echoes = (crossval.radar_echo(INSTANCE, DESIGN, targets, rng) for _ in range(800))
        return np.abs([crossval.matched_filter(INSTANCE, DESIGN, echo) for echo in echoes]) ** 2

    assert _consistent(crossval.Rate(int((power([]) > -np.log(0.01)).sum()), 800 * 32), 0.01)
    assert _consistent(
        crossval.Rate(int((power([target])[:, 5, 2] > -np.log(0.01)).sum()), 800),
        _marcum(target, 0.01),
    )


@pytest.mark.parametrize("anywhere", [False, True])
@pytest.mark.parametrize("strong_dbsm", [-10, 20])
def test_a_strong_target_masks_without_raising_false_alarms(anywhere, strong_dbsm):
    weak, strong = Target(5, 5, 2), Target(strong_dbsm, 1, 0)
    (masked,) = crossval.simulate_detection(
        INSTANCE, DESIGN, weak, strong, (0.01,), anywhere=anywhere
    )
    assert _consistent(masked.false_alarms, 0.01)
    assert masked.detections.value < _marcum(weak, 0.01) - 0.05
    flat = crossval.compress_to_rank_one(INSTANCE, DESIGN)
    (clear,) = crossval.simulate_detection(INSTANCE, flat, weak, strong, (0.01,), anywhere=anywhere)
    assert _consistent(clear.detections, _marcum(weak, 0.01))


@pytest.mark.parametrize("range_m", [4.0, 7.0, 10.0])
def test_the_computed_chance_of_detection_is_the_simulated_one(range_m):
    settings, where = experiments.Settings(), detection.Geometry("", range_m, 1.5 * range_m)
    (chance,) = detection.exposure(INSTANCE, DESIGN, settings).detections(where, 0.01)
    weak, strong = Target(-5, 5, 2, where.weak_m), Target(20, 1, 0, where.strong_m)
    (found,) = crossval.simulate_detection(INSTANCE, DESIGN, weak, strong, (0.01,), anywhere=True)
    assert 0.011 < chance < 0.99 and _consistent(found.detections, chance)


def test_the_range_is_fitted_in_the_far_field_unless_it_is_given():
    settings, flat = experiments.Settings(), crossval.compress_to_rank_one(INSTANCE, DESIGN)
    own = detection.exposure(INSTANCE, flat, settings)
    fitted, nearer = detection.geometries(INSTANCE, settings, [own])
    assert fitted.is_fitted and own.detections(fitted, 1e-3) == pytest.approx([0.46], abs=1e-3)
    assert fitted.weak_m > nearer.strong_m == pytest.approx(200 * 299_792_458 / 24e9)
    data = SimpleNamespace(geometries=[fitted, nearer], side_geometries=[])
    assert all(readings.is_fitted for readings in sets_of_readings(data))  # the weak one stays
    assert not detection.geometries(INSTANCE, settings, [own._replace(peak=1.0)])[0].is_fitted
    keys = {"weak": {"rcs_dbsm": 0, "delay_bin": 4}, "strong": {"rcs_dbsm": 9, "range_m": 3}}
    (given,) = detection.geometries(INSTANCE, experiments.Settings(**keys), [own])
    assert given[1:] == (pytest.approx(4.9965, abs=1e-4), 3, False, 0, 0, False)


def _side_geometries(settings, design):
    def exposures(scheme, where):
        own = detection.exposure(INSTANCE, design, settings, *where[4:6])
        return [own if scheme == experiments.PROPOSED else own._replace(peak=0.81 * own.peak)]

    main = detection.Geometry("main", 20, 20, True)
    return detection.side_geometries(INSTANCE, settings, main, exposures)


def test_side_readings_each_have_their_own_fit():
    flat = crossval.compress_to_rank_one(INSTANCE, DESIGN)
    refitted, *masked, moved, between, adapted = _side_geometries(experiments.Settings(), flat)
    assert (between.weak_m, between.is_fitted, between.bin_offset) == (20, False, 0.25)
    assert adapted.is_fitted and adapted.has_cell_thresholds and adapted.bin_offset == 0.25
    assert refitted.name == detection.REFITTED
    assert refitted.weak_m == pytest.approx(0.9 * masked[0].weak_m, rel=1e-3)  # amplitude is 1/R²
    for where, ratio_db in zip(masked, (45, 52), strict=True):
        strong, weak = Target(20, 0, 0, where.strong_m), Target(-5, 0, 0, where.weak_m)
        ratio = strong.amplitude(INSTANCE) / weak.amplitude(INSTANCE)
        assert 20 * np.log10(ratio) == pytest.approx(ratio_db) and f"{ratio_db} dB" in where.name
    angled = experiments.Settings(weak={"rcs_dbsm": -5, "angle_deg": INSTANCE.target_deg + 1.5})
    assert moved.weak_offset_deg == 1.5 and moved.weak_m != pytest.approx(masked[0].weak_m)
    assert detection.exposure(INSTANCE, flat, angled).detections(moved, 1e-3) == pytest.approx(
        [0.46], abs=1e-3
    )
    given = experiments.Settings(strong={"rcs_dbsm": 9, "range_m": 30})
    assert _side_geometries(given, flat) == []


def test_a_flat_spectrum_leaks_between_the_bins_as_a_dirichlet_kernel():
    flat = crossval.compress_to_rank_one(INSTANCE, DESIGN)
    on, off = (detection.exposure(INSTANCE, flat, experiments.Settings(), 0, b) for b in (0, 0.25))
    delay, doppler = (
        np.abs(np.sin(np.pi * 0.25) / np.sin(np.pi * (np.arange(n) - 0.25) / n)) / n
        for n in INSTANCE.shape[1:]
    )
    kernel = on.peak * np.outer(delay, doppler)
    assert off.peak == pytest.approx(kernel[0, 0])
    kernel[:2, :2] = np.nan
    assert off.leakage == pytest.approx(10 ** (25 / 20) * kernel[~np.isnan(kernel)])


def test_a_threshold_for_each_cell_gives_the_simulated_chance():
    own, rng = detection.Exposure(np.array([0.0, 2.0, 9.0, 900.0]), 2.5), np.random.default_rng(0)
    noise = rng.normal(0, 0.5**0.5, (4, 100_000, 2)) @ [1, 1j]
    absent = own.leakage[:, None] + noise
    present = absent + own.peak * np.exp(2j * np.pi * rng.random(absent.shape))
    simulated = (abs(present) > np.quantile(abs(absent), 0.95, axis=1, keepdims=True)).mean()
    where = detection.Geometry("", 1, 1, has_cell_thresholds=True)
    assert own.detections(where, 0.05) == pytest.approx([simulated], abs=0.005)


def test_a_gain_in_detection_is_credited_to_its_cause():
    where, clean = detection.Geometry("here", 1, 1), detection.Exposure(np.zeros(4), 3.0)
    rivals = {"dim": clean._replace(peak=2.0), "leaky": clean._replace(leakage=np.arange(4.0))}
    rows = [
        {"scheme": scheme, "seed": 0, "geometry": "here"} | next(measurements._chances(own, where))
        for scheme, own in {experiments.PROPOSED: clean, **rivals}.items()
    ]
    data = SimpleNamespace(geometries=[where], side_geometries=[], chances=pd.DataFrame(rows))
    dim, leaky = gain_shares(
        data, Readings("", Role.MAIN, "", "here", False), list(rivals)
    ).itertuples()
    assert dim.gain == pytest.approx(dim.illumination) and dim.gain > 0.1
    assert [leaky.sidelobes_removed, leaky.equal_illumination] == pytest.approx([leaky.gain] * 2)
    assert leaky.gain > 0.1 and leaky.illumination == pytest.approx(0)


def test_the_cause_is_measured_only_on_draws_that_have_every_rival():
    where, clean = detection.Geometry("here", 1, 1), detection.Exposure(np.zeros(4), 3.0)
    leaky = clean._replace(leakage=np.arange(4.0))
    designs = [(experiments.PROPOSED, seed, clean) for seed in (0, 1)]
    designs += [(experiments.COMM, 0, leaky), (experiments.COMM, 1, leaky)]
    rows = [
        {"scheme": scheme, "seed": seed, "geometry": "here"}
        | next(measurements._chances(own, where))
        for scheme, seed, own in [*designs, (experiments.ZF, 1, leaky)]
    ]
    data = SimpleNamespace(geometries=[where], side_geometries=[], chances=pd.DataFrame(rows))
    fixed, others = detection_claims._causes(data, Readings("", Role.MAIN, "", "here", False))
    assert fixed.values.empty and others.values.to_dict() == {1: pytest.approx(1)}


def test_the_antenna_sweep_has_independent_random_arrays():
    cells = experiments.experiment_cells(
        experiments.Settings(draws=1, figure_draws=1, sweep_draws=1)
    )
    random = [cell for cell in cells if cell.tags["scheme"] == "FPA-random"]
    swept = [cell.task().positions for cell in random if cell.tags["experiment"] == "antennas"]
    offsets = [(d - 0.5 * np.arange(d.size))[1:] / (20.5 - 0.5 * d.size) for d in swept]
    assert np.unique(np.concatenate(offsets).round(9)).size == 3 + 5 + 7 + 9
    assert random[0].array == "random"


def test_settings_of_every_version():
    first = experiments.Settings(draws=3).model_dump(exclude={"figure_draws"}) | {"version": 1}
    first["weak"] |= {"delay_bin": 5, "doppler_bin": 2}
    first["strong"] |= {"delay_bin": 7, "doppler_bin": 0}
    stored = experiments.stored_settings(first, "folder")
    assert (stored.figure_draws, stored.weak.delay_bin, stored.strong.delay_bin) == (3, None, 7)
    second = experiments.load_settings(ROOT / "tests/data/released/v2/settings.toml", False)
    assert (second.figure_draws, second.weak.range_m) == (20, 15)
    assert second.stored_keys()["version"] == 2 and "first_seed" not in second.stored_keys()
    third = experiments.load_settings(ROOT / "tests/data/released/v3/settings.toml", False)
    stored = experiments.stored_settings(third.stored_keys(), "folder")
    assert (stored.version, stored.seeds(stored.draws)) == (3, range(500, 504))


def test_the_first_seed_moves_every_draw():
    keys = {"draws": 2, "figure_draws": 4, "sweep_draws": 1, "qos_db": [0, 6], "n_tx": [4, 6]}
    usual, moved = (
        experiments.experiment_cells(experiments.Settings(first_seed=first, **keys))
        for first in (0, 501)
    )
    assert [(c.tags, c.instance.seed + 501) for c in usual] == [
        (c.tags, c.instance.seed) for c in moved
    ]


@pytest.mark.parametrize(("first_seed", "is_seen"), [(0, True), (99, True), (100, False)])
def test_the_rule_says_whether_it_was_settled_on_these_seeds(first_seed, is_seen):
    text = " ".join(rule(first_seed))
    assert ("not a blind test" in text, "none of those seeds" in text) == (is_seen, not is_seen)


@pytest.mark.long
def test_reproduce_on_a_toy_scenario(cli, tmp_path):
    (tmp_path / "toy.toml").write_text(
        "first_seed = 500\ndraws = 1\nqos_db = [0, 6]\nn_tx = [4, 5]\n"
        "detection_trials = 2000\nser_frames = 20\n[scenario]\nseed = 7\n"
        "array = {n_tx = 4, aperture_wavelengths = 2.5}\n"
        "ofdm = {n_subcarriers = 2, n_symbols = 2}\nsensing = {grid_step_deg = 2}\n"
    )
    out = tmp_path / "out"
    command = "reproduce", "--quick", "--settings", tmp_path / "toy.toml", "--out", out, "--json"
    code, printed, _ = cli(*command)
    assert code == 0 and "draws 1 instead of 10" in " ".join(printed["findings"])
    assert [len(list(out.glob(f"figures/*.{kind}"))) for kind in ("pdf", "png", "csv")] == [9, 9, 9]
    assert "The seed in your [scenario] is not used" in " ".join(printed["findings"])
    assert not any(pd.read_csv(path).empty for path in out.glob("figures/*.csv"))
    assert set(pd.read_csv(out / "results.csv")["seed"]) == {500}
    claims = pd.read_csv(out / "claims.csv").set_index("id")
    assert len(claims) >= 12 and not claims["verdict"].isin([AGREES, DIFFERS]).any()
    released = pd.read_csv(ROOT / "tests/data/released/v2/claims-columns.csv").columns
    assert list(claims.reset_index().columns[: released.size]) == list(released)
    assert claims.loc[claims["unit"] == "Pd", "ours"].between(0, 1).all()
    scores = (
        pd.read_csv(out / "results.csv")
        .query("scheme == 'MA SLP-OFDM'")
        .groupby("experiment")["islr_db"]
        .first()
    )
    assert claims.loc["users-rise", "ours"] == pytest.approx(scores["more users"] - scores["base"])

    draws = pd.read_csv(out / "draws.csv").query("reading == 'main'").set_index("id")["500"]
    assert draws[claims.index].tolist() == pytest.approx(claims["ours"].tolist(), 1e-5, nan_ok=True)
    page = (out / "report.md").read_text(encoding="utf-8")
    assert page.partition("| Conclusion |")[0].count("\n\n") == 3  # a title, a purpose, a caption

    assert "our fitted range" in claims.loc["pd-dense", "quantity"]
    with (tmp_path / "toy.toml").open("a") as settings:
        settings.write("[weak]\nrcs_dbsm = -5\nrange_m = 5\n")
    assert cli(*command)[0] == 0
    given = pd.read_csv(out / "claims.csv")
    assert not (given["quantity"] + given["verdict"]).str.contains("fitted").any()
