"""The tile bound's two steps, run as plain Python: tiles cover the plane, and each is bounded."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from solvers.certificate.rail.isac import tiles
from solvers.certificate.rail.isac.propose_tiles import ALONG, AROUND, KEEP

_CORNERS = 3


def _polygon(first, middle, last):
    def crossing(a, b):
        return (a + b) / (1 + (a * b.conjugate()).real)

    return first, crossing(first, middle), crossing(middle, last), last


@pytest.fixture(autouse=True)
def uncompiled(monkeypatch):
    for name in ("_put", "dot", "square", "times"):
        monkeypatch.setattr(tiles, name, getattr(tiles, name).py_func)
    monkeypatch.setattr(tiles, "polygon_of", _polygon)


@pytest.mark.parametrize("splitting", [0.0, 0.45, 1.0], ids=["never", "often", "to the limits"])
def test_each_point_lies_on_exactly_one_bounded_tile(splitting, monkeypatch):
    rng, kept = np.random.default_rng(0), []
    chances = [1 - splitting, splitting / 2, splitting / 2]
    monkeypatch.setattr(tiles, "judge", lambda *_: rng.choice([KEEP, ALONG, AROUND], p=chances))
    for name in ("reset", "log_split", "log_cell"):
        monkeypatch.setattr(tiles, name, lambda *_: None)
    monkeypatch.setattr(tiles, "take_multipliers", lambda *_: 0.0)
    monkeypatch.setattr(tiles, "_lower", lambda _, *tile: kept.append(tile[:3]))
    cost, plan = SimpleNamespace(rows=0, errors=0), SimpleNamespace(multipliers=[0], row_sum=0)
    tiles.bound_on_tiles.py_func(None, cost, 1.0, plan, tiles.new_stack(), None, None)
    phasors, roots = np.exp(2j * np.pi * rng.random(2000)), 10 ** rng.uniform(-3, 4, 2000)
    holding = sum(
        ((phasors / polygon[0]).imag > 0)
        & ((polygon[-1] / phasors).imag > 0)
        & (low <= roots)
        & (roots < high)
        for polygon, low, high in kept
    )
    assert (holding == 1).all()


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("width", [1e-4, 0.8, math.inf])
def test_a_tile_bound_is_below_the_cost_and_meets_it_on_a_small_tile(seed, width):
    rng = np.random.default_rng(seed)
    phase_slope, phase_term = rng.normal(size=(2, _CORNERS, 2)) @ [1, 1j]
    linear, rest = rng.normal(size=(2, _CORNERS))
    curvature, thresholds = rng.uniform(0.1, 2, _CORNERS), np.array([0.8, 1.3])
    total, low, start = rng.uniform(0, 5), rng.uniform(0, 1.5), rng.uniform(0, 2 * np.pi)
    arc = min(width, np.pi / 2)
    work = SimpleNamespace(phase_slope=phase_slope, phase_term=phase_term, linear=linear, rest=rest)
    work.least = np.full((2, _CORNERS), np.inf)
    shared = SimpleNamespace(curvature=curvature, thresholds=thresholds)
    polygon = _polygon(*np.exp(1j * (start + arc * np.array([0, 0.5, 1]))))
    tiles._lower.py_func(shared, polygon, low, low + width, total, work)
    root = np.linspace(low, low + min(width, 10), 200)[:, None, None]
    phasor = np.exp(1j * (start + np.linspace(0, arc, 30)))[:, None]
    power = root**2
    cost = (curvature * power + linear) * power + rest
    cost = cost - 2 * (phasor * (power * phase_slope + phase_term)).real
    least = np.array([(cost + total * t * root).min(axis=(0, 1)) for t in thresholds])
    assert (work.least <= least + 1e-12).all()
    assert width > 1e-4 or work.least == pytest.approx(least, abs=1e-5)
