"""Solvers in a user's module. Each sends a tapered beam, and finds the taper in its own way."""

import concurrent.futures
import functools
import importlib
import multiprocessing
import os
import threading

import config
import numpy as np
from numpy.random import uniform

np.set_printoptions(precision=5)
TAPER = 0.0
LOG = open(os.devnull, "w")  # noqa: PTH123, SIM115
LOCK = threading.Lock()
_UNSET = object()


def beam(instance, positions, taper):
    w = np.exp(2j * np.pi * positions * np.sin(np.deg2rad(instance.target_deg)))
    w = w * (1 - taper * np.abs(np.linspace(-1, 1, len(positions))))
    w *= np.sqrt(instance.max_power_w / instance.n_elements) / np.linalg.norm(w)
    return w[:, None, None] * np.ones(instance.shape), positions


def plain(instance, positions, seed):
    return beam(instance, positions, TAPER)


def other_module(instance, positions, seed):
    return beam(instance, positions, config.TAPER)


def class_attribute(instance, positions, seed):
    return beam(instance, positions, config.Defaults.taper)


def with_options(instance, positions, seed, options=config.OPTIONS):
    assert isinstance(options, config.Options)
    return beam(instance, positions, options.taper * (options.window is config.Window.TAPERED))


def computed_attribute(instance, positions, seed):
    return beam(instance, positions, getattr(config, "taper".upper()))


def computed_import(instance, positions, seed):
    return beam(instance, positions, importlib.import_module("CONFIG".lower()).TAPER)


def through_globals(instance, positions, seed):
    return beam(instance, positions, globals()["taper".upper()])


def late_import(instance, positions, seed):
    import late

    return beam(instance, positions, late.taper())


def changes_a_module(instance, positions, seed):
    config.add_to_taper(0.125)
    taper = config.TAPER
    config.add_to_taper(-0.125)
    return beam(instance, positions, taper)


def sentinel(instance, positions, seed, taper=_UNSET):
    return beam(instance, positions, TAPER if taper is _UNSET else 0.0)


def library_setting(instance, positions, seed):
    return beam(instance, positions, TAPER + np.get_printoptions()["precision"] / 100)


def global_generator(instance, positions, seed):
    np.random.seed(seed)  # noqa: NPY002
    return beam(instance, positions, TAPER + uniform(0, 0.1))  # noqa: NPY002


@functools.cache
def _taper(_):
    return TAPER


def cached(instance, positions, seed):
    return beam(instance, positions, _taper(instance.n_tx))


def logged(instance, positions, seed):
    with LOCK:
        print("called", file=LOG)
    return plain(instance, positions, seed)


class Solver:
    def __init__(self, scale):
        self.scale = scale

    @functools.cached_property
    def doubled(self):
        return 2 * self.scale

    def __call__(self, instance, positions, seed):
        return beam(instance, positions, self.doubled * TAPER)

    def solve(self, instance, positions, seed):
        return beam(instance, positions, self.scale * TAPER)


def with_pool(instance, positions, seed):
    with multiprocessing.Pool(1) as pool:
        return pool.apply(beam, (instance, positions, TAPER))


def with_executor(instance, positions, seed):
    with concurrent.futures.ProcessPoolExecutor(1) as pool:
        return pool.submit(plain, instance, positions, seed).result()


def with_joblib(instance, positions, seed):
    from joblib import Parallel, delayed

    return Parallel(n_jobs=2)([delayed(beam)(instance, positions, TAPER)])[0]
