"""The worked example of proof.md: the page's formulas give its numbers, and so does the checker."""

import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from crossval.checker import isac, region_cut
from crossval.checker.problem import TOLERANCE, ScaledProblem
from crossval.checker.series import enclose
from crossval.checker.witness import Part, divide

PAGE = " ".join(Path(isac.__file__).with_name("proof.md").read_text(encoding="utf-8").split())
INSTANCE = {
    "array": {"n_tx": 2, "n_rx": 1, "aperture_wavelengths": 1, "min_spacing_wavelengths": 0.5},
    "ofdm": {"bandwidth_hz": 1e6, "n_subcarriers": 1, "n_symbols": 4},
    "sensing": {"target_deg": 0, "mainlobe_halfwidth_deg": 10, "grid_step_deg": 30},
    "power": {"budget_w": 1, "illumination_w": 1},
    "comm": {"psk_order": 4, "qos_db": 0, "noise_dbm": 30},
    "users": [{"paths": [{"gain": [0.75, 0], "delay_s": 0, "angle_deg": 30}]}],
    "symbols": [[[0, 1, 2, 3]]],
}
SINES = np.sin(np.radians(np.arange(-90, 91, 30)))
GAIN = 0.75 * math.sqrt(1 + TOLERANCE) / (1 - TOLERANCE)
U = np.array([[1, 1], [1, -1]]) / math.sqrt(2)
ROW_FACTORS = np.array([1 - 1j, 1 + 1j])
SIGNS = (-1, 1)  # v₂ at the two corners
L = 2.5
REGION = np.array(
    [[-TOLERANCE, 0.5, 0.7, -np.inf, -np.inf], [TOLERANCE, 0.52, 0.8, np.inf, np.inf]]
)
CUT = {
    "centre": [0, 0.51],
    "half": [2e-6, 0.02],
    "region": REGION[:, 2:],
    "aim": [0, 0],
    "shares": np.full((3, 2), 0.002),
    "twists": [[0, 0]],
    "lean": [0],
    "expected": [[1, 0]],
    "spread": [[0]],
    "bends": [0.01],
    "box_prices": [0, 0],
    "given_up": 0.01,
    "price": 0,
    "balance": 0,
    "origins": [0],
    "split_boxes": [0, 1, 0, 1, 2],
    "split_axes": [1, 1, 0, 0, 0],
    "split_points": [0.25, 0.625, 0.5, 0.5, 0.5],
    "rounds": [1, 1, 3],
    "multipliers": [[[0.3, 0.4, 0.2, 0.7, 0.7, 0.1], [0.3, 0.2, 0.4, 0.7, 0.1, 0.7]]],
    "middles": [0.125, 0.4375, 0.8125] * 2,
    "touches": [[0, 0, 0, 1.2, 1, 1]] * 2,
}
# The example leaves most refinements at 0. This cut is not on the page, and uses them all.
REFINED = CUT | {
    "region": [[0.7, -0.2, -0.9], [0.8, 0.3, -0.1]],
    "aim": [0.1, -0.3],
    "twists": [[0.01, -0.03]],
    "lean": [0.1 - 0.2j],
    "expected": [[0.9 + 0.1j, 0.05 - 0.3j]],
    "spread": [[0.1 + 0.2j]],
    "box_prices": [0.03, -0.02],
    "price": 0.2,
    "balance": 0.1,
    "origins": [0.03],
    "touches": [[0, 0, 0, 1.2, 1, 1], [0.9, 0, 0, 1.3, 0, 1.1]],
}


def _antenna(rates, cut, antenna):
    """Lemma 16: the five terms of exp(j2π·rate·d), and the tail."""
    a = 2 * np.pi * rates * cut["half"][antenna]
    bessel = [
        sum(
            (-1) ** m * (a / 2) ** (2 * m + k) / math.factorial(m) / math.factorial(m + k)
            for m in range(10)
        )
        for k in range(5)
    ]
    phase = np.exp(2j * np.pi * rates * cut["centre"][antenna])
    terms = np.array([(2 - (k == 0)) * 1j**k * bessel[k] * phase for k in range(5)])
    tail = 2 * abs(a / 2) ** 5 / (120 * (1 - abs(a) / 12))
    return terms, tail + abs(terms[1]) * (antenna == 0)


def _series(rates, cut):
    terms, tails = zip(*(_antenna(rates, cut, i) for i in range(2)), strict=True)
    return np.stack(terms, axis=1), np.array(tails)


def _enclosures(cut, energy_ratio, sign):
    """Lemma 16: G, W, the twisted channel and its errors at one corner."""
    v, aim, twists = np.array([0, sign]), np.array(cut["aim"]), np.array(cut["twists"][0])
    terms, tail = (part / math.sqrt(7) for part in _series(SINES, cut))
    line, aimed = terms[0] + v[:, None] * terms[1], terms[0] + aim[:, None] * terms[1]
    error, shares = np.linalg.norm(tail), np.array(cut["shares"])
    gram = line @ aimed.conj().T + aimed @ line.conj().T - (1 + error) * aimed @ aimed.conj().T
    gram -= np.diag(shares.sum(0) + error)
    for product, share in zip(terms[2:] @ aimed.conj().T, shares, strict=True):
        gram -= product.conj().T @ np.diag(1 / share) @ product
    error = np.linalg.norm(abs(terms[2:, :, 3]).sum(0) + tail[:, 3])
    lobe = (
        energy_ratio * (1 + error) * (np.outer(line[:, 3], line[:, 3].conj()) + error * np.eye(2))
    )
    terms, tail = (GAIN * part for part in _series(np.array(0.5), cut))
    channel = (1 + 1j * twists @ (v - aim)) * (terms[0] + v * terms[1])
    errors = (abs(terms[2:]).sum(0) + tail) * math.hypot(1, abs(twists) @ (1 + abs(aim)))
    return gram, lobe, channel, errors + abs(twists * terms[1])


def _corner(cut, energy_ratio, sign):
    """Lemmas 17b to 17g: all that does not depend on the cell. `common` lacks -μt²."""
    gram, lobe, channel, errors = _enclosures(cut, energy_ratio, sign)
    lean, expected, price = cut["lean"][0], np.array(cut["expected"][0]), cut["price"]
    axes, mean = U @ [[1, 0], [lean, 1]], np.array([1, expected[1]])
    near, sheared = axes @ expected, axes.conj().T @ lobe @ axes
    region, prices = np.array(cut["region"]), np.array(cut["box_prices"])
    reach, offset = math.sqrt(1 / region[0, 0] - 1), lean + expected[1]
    away = region[:, 1:].clip(-reach, reach) - [offset.real, offset.imag]
    in_box = (2 * prices * away - cut["bends"][0] * away**2).min(0).sum()
    psi, q = np.array([0, complex(*prices)]), near / expected[0].real
    omega = np.diag([0, abs(cut["spread"][0][0]) ** 2]) + cut["given_up"] * axes.conj().T @ axes
    y = sheared @ mean + psi - omega @ expected - price * axes.conj().T @ q
    y[0] += price * np.vdot(q, q) / 2
    form = axes.conj().T @ gram @ axes - omega
    change = np.array([[1, 0], [-form[1, 0] / form[1, 1], form[1, 1].real ** -0.5]])
    alpha, whitened = (change.conj().T @ form @ change)[0, 0].real, change.conj().T @ y
    kappa = 2 * (whitened[0].real - alpha) - cut["balance"]
    common = np.vdot(mean, sheared @ mean + 2 * psi).real + in_box - kappa
    anchor = np.vdot(expected, omega @ expected).real
    direction = (axes @ change).conj().T @ channel
    return SimpleNamespace(**locals())


def _polygon(first, middle, last):
    """Lemma 18b: the four values of e^{-jφ}, for angles in turns."""
    points = np.exp(-2j * np.pi * np.array([first, middle, last]))
    crossings = (points[:2] + points[1:]) / (1 + (points[:2] * points[1:].conj()).real)
    return np.array([points[0], *crossings, points[2]])


def _cell(cut, corner, cell, number, end=0):
    """Lemmas 17g and 18: one cell's bound at one corner and one end of t's range."""
    multipliers, t = np.array(cut["multipliers"])[0, :, number], cut["region"][1 - end][0] ** -0.5
    c, (low, high), touch = multipliers @ ROW_FACTORS / 2, cell[:, 0], cut["touches"][end][number]
    f, y = c * corner.direction, corner.whitened
    paid = 2 * abs(c) * corner.errors @ abs(corner.near)
    paid += (abs(c) * np.linalg.norm(corner.errors)) ** 2 / cut["given_up"]
    beta1 = corner.kappa - 2 * y[0].real
    beta0 = -(abs(y[1]) ** 2) - abs(f[1]) ** 2 - corner.anchor - paid
    gamma1, gamma0, demand = -2 * f[0], -2 * y[1].conj() * f[1], multipliers.sum() * t
    if touch > 0:
        minorant = [0, 1.5 / touch, -0.5 / touch**3]
    else:
        minorant = [low, 0, 0] if high == np.inf else np.array([low * high, 1, 0]) / (low + high)
    points = _polygon(*cut["origins"][0] + np.insert(cell[:, 1], 1, cut["middles"][number]))
    square = corner.alpha + demand * minorant[2]
    slopes = beta1 + demand * minorant[1] + (points * gamma1).real
    constants = beta0 + demand * minorant[0] + (points * gamma0).real
    best = np.clip(-slopes / (2 * square), low**2, high**2)
    values = square * best**2 + slopes * best + constants
    bound = values.min()
    return SimpleNamespace(**locals())


def _part(cut):
    return Part(Path("example"), arrays={name: np.array(value) for name, value in cut.items()})


def _cells(cut):
    return divide(np.array([[[0, 0], [np.inf, 1]]]), _part(cut))[0]


def _corner_bound(cut, energy_ratio, sign):
    """Lemma 18: Φ."""
    corner = _corner(cut, energy_ratio, sign)
    return min(
        min(_cell(cut, corner, cell, number, end).bound for number, cell in enumerate(_cells(cut)))
        + corner.common
        - cut["price"] / cut["region"][1 - end][0]
        for end in range(1 + (cut["price"] > 0))
    )


def _shown(value):
    """A number, a vector or a matrix, as the page writes it."""
    if np.ndim(value):
        rows = np.atleast_2d(value)
        return "(" + "; ".join(", ".join(map(_shown, row)) for row in rows) + ")"
    parts = [(np.real(value), ""), (np.imag(value), "j")]
    texts = [f"{part:.4f}{unit}" for part, unit in parts if round(part, 4)]
    return (" + ".join(texts) or "0").replace("+ -", "- ").replace("-", "−")


def _row(*entries):
    return "| " + " | ".join(e if isinstance(e, str) else _shown(e) for e in entries) + " |"


def _checked(cut):
    return region_cut.corner_bounds(PROBLEM, L, _part(cut))


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(all="ignore"):  # as in the checker, where a range may have no end
        yield


PROBLEM = ScaledProblem(INSTANCE)
CORNERS = [_corner(CUT, L, sign) for sign in SIGNS]


def test_the_scaled_units():
    floor = (1 - TOLERANCE) / (1 + TOLERANCE) / 2
    assert PROBLEM.floor.mid == pytest.approx(floor, rel=1e-12)
    assert PROBLEM.gains.mid.item() == pytest.approx(GAIN, rel=1e-12)
    assert f"ι = {_shown(floor)}, h = {_shown(GAIN)}·(1, exp(jπ·d₂))" in PAGE
    assert PROBLEM.weights.mid == pytest.approx([1 / 7] * 7)
    assert np.flatnonzero(PROBLEM.in_mainlobe).tolist() == [3]
    assert PROBLEM.share.mid == pytest.approx([1])
    assert PROBLEM.row_factors.mid.ravel() == pytest.approx(ROW_FACTORS)


def test_the_region_and_the_choices():
    assert region_cut.beam_limits(CUT["region"])[1] == pytest.approx([CORNERS[0].reach] * 2)
    assert f"part of s are each at most {_shown(CORNERS[0].reach)} in size" in PAGE
    assert f"t_low = {_shown(REGION[1, 2] ** -0.5)}" in PAGE
    assert f"Ψ = {_shown(CORNERS[0].in_box)}" in PAGE
    assert CORNERS[0].omega == pytest.approx(0.01 * np.eye(2))


@pytest.mark.parametrize(
    ("name", "lemma", "value"),
    [
        ("ZᴴGZ", "16", lambda corner: U.T @ corner.gram @ U),
        ("W′", "16, 17d", lambda corner: corner.sheared),
        ("h̃", "16", lambda corner: corner.channel),
        ("e", "16", lambda corner: corner.errors),
        ("Q", "17f", lambda corner: corner.form),
        ("y", "17f", lambda corner: corner.y),
        ("X", "17g", lambda corner: corner.change),
        ("α", "17g", lambda corner: corner.alpha),
        ("κ", "17g", lambda corner: corner.kappa),
        ("β₁", "17g", lambda corner: corner.kappa - 2 * corner.whitened[0].real),
        ("R", "17f", lambda corner: corner.common),
    ],
)
def test_the_table_of_the_lagrangian_bound(name, lemma, value):
    assert _row(name, lemma, *map(value, CORNERS)) in PAGE


def test_one_cell():
    cell = _cell(CUT, CORNERS[0], _cells(CUT)[3], 3)
    assert f"Λ = {cell.multipliers.sum():g}," in PAGE
    assert cell.c == pytest.approx(0.7)
    assert f"f′ = {_shown(cell.f)}," in PAGE
    assert f"E = {_shown(cell.paid)}," in PAGE
    assert f"β₀ = {_shown(cell.beta0)}," in PAGE
    assert f"Γ₁ = {_shown(cell.gamma1)}," in PAGE
    assert f"Γ₀ = {_shown(cell.gamma0)}," in PAGE
    assert f"Λ·t = {_shown(cell.demand)}." in PAGE
    assert f"m₁ = {_shown(cell.minorant[1])}," in PAGE
    assert f"m₂ = {_shown(cell.minorant[2])}," in PAGE
    assert f"K₂ = {_shown(cell.square)}," in PAGE
    for constant in cell.constants:
        assert f"K₀ = {_shown(constant)}." in PAGE
    for entries in zip(cell.points, cell.slopes, cell.best, cell.values, strict=True):
        assert _row(*entries) in PAGE
    assert f"the least of these, {_shown(cell.bound)}." in PAGE


@pytest.mark.parametrize("number", range(6))
def test_the_table_of_cells(number):
    cell = _cells(CUT)[number]
    ranges = [f"{low:g} to {high:g}".replace("inf", "∞") for low, high in cell.T]
    multipliers = ", ".join(str(row[number]) for row in CUT["multipliers"][0])
    bounds = [_cell(CUT, corner, cell, number).bound for corner in CORNERS]
    assert CUT["middles"][number] == cell[:, 1].mean()
    assert _row(str(number), *ranges, multipliers, str(CUT["touches"][0][number]), *bounds) in PAGE


def test_the_corner_bounds_and_the_margins():
    bounds = np.array([_corner_bound(CUT, L, sign) for sign in SIGNS])
    for corner, bound, place in zip(CORNERS, bounds, ("0.49", "0.53"), strict=True):
        terms = f"{_shown(_cell(CUT, corner, _cells(CUT)[3], 3).bound)} + {_shown(corner.common)}"
        assert f"Φ = {terms} = {_shown(bound)} at d₂ = {place}" in PAGE
    margins = []
    for place in REGION[:, 1]:
        weights = (1 + np.array(SIGNS) * (place - CUT["centre"][1]) / CUT["half"][1]) / 2
        terms = " + ".join(f"{w:g}·{_shown(b)}" for w, b in zip(weights, bounds, strict=True))
        margins.append(weights @ bounds)
        assert f"margin = {terms} = {_shown(margins[-1])} at d₂ = {place:.2f}" in PAGE
    least = isac.least_on_region(PROBLEM, _part(CUT), _checked(CUT), REGION, np.zeros(1))
    assert least == pytest.approx(min(margins), abs=1e-9)
    assert least > 0
    assert f"ISLR ≥ {L - 1}, which is {10 * math.log10(L - 1):.2f} dB" in PAGE


def test_the_cut_fails_without_the_user():
    cut = CUT | {"multipliers": np.zeros((1, 2, 6))}
    first, second = bounds = _checked(cut)
    assert f"Φ = {_shown(first)} and Φ = {_shown(second)}," in PAGE
    assert isac.least_on_region(PROBLEM, _part(cut), bounds, REGION, np.zeros(1)) < 0


def test_the_region_holds_a_feasible_design():
    x, positions = U @ [0.89, -0.45j] * np.exp(1j * np.pi / 4), np.array([0, 0.5])
    rows = np.outer(ROW_FACTORS, GAIN * np.exp(1j * np.pi * positions))
    illumination = abs(U[:, 0] @ x) ** 2
    energies = abs(np.exp(-2j * np.pi * np.outer(SINES, positions)) @ x) ** 2
    assert np.linalg.norm(x) <= 1
    assert (rows.conj() @ x).real.min() >= 1
    assert REGION[0, 2] <= illumination <= REGION[1, 2]
    assert f"u = {_shown(illumination)} and" in PAGE
    assert f"ISLR = {_shown(energies.sum() / energies[3] - 1)}." in PAGE


@pytest.mark.parametrize("cut", [CUT, REFINED], ids=["example", "every refinement"])
def test_the_formulas_of_the_page_are_those_of_the_checker(cut):
    corners, found = [_corner(cut, L, sign) for sign in SIGNS], enclose(PROBLEM, _part(cut))
    costs, common = region_cut._class_costs(
        PROBLEM, L, _part(cut), region_cut.beam_limits(np.array(cut["region"]))
    )

    def expected(name):
        return pytest.approx(np.array([getattr(corner, name) for corner in corners]), abs=1e-9)

    assert found.gram.mid == expected("gram")
    assert L * found.mainlobe.mid == expected("lobe")
    assert found.channels.mid[:, 0, 0] * found.turns.mid == expected("channel")
    assert found.channel_errors.mid[0].repeat(2, axis=0) == expected("errors")
    assert costs.curvature[:, 0] == expected("alpha")
    assert common.mid == expected("common")
    bounds = [_corner_bound(cut, L, sign) for sign in SIGNS]
    assert _checked(cut) == pytest.approx(bounds, abs=1e-9)
