"""The keys that each kind of proof has in a certificate's file."""

import base64
import zlib
from typing import Any

import numpy as np

from crossval.files.text import MAX_TEXT_BYTES
from solvers.certificate.grid.record import GridCertificate
from solvers.certificate.rail.record import RailCertificate, Tree
from solvers.certificate.record import LEAF, Certificate, Cover
from solvers.positions.grid import positions_of
from solvers.problem import Array, Instance
from solvers.problem.arrays import ANY_POSITIONS

_TREES = ("radar", "isac", "draft")
_PACKED = {"tree": "i1", "leaf_cuts": "<i4", "leaf_weights": "<u2", "shift_steps": "i1"}
_TREE_TYPES = {"splits": "i1", "levels": "<f8"}


def fixed_keys(certificate: Certificate) -> dict[str, Any]:
    """As for each kind, `version` is the oldest format that holds these keys."""
    cover = certificate.cover
    version = 2 if cover and (cover.drops.any() or cover.scales.size) else 1
    return {"version": version, "positions": certificate.positions, **_array_keys(certificate)}


def read_fixed(keys: dict[str, Any], instance: Instance) -> Certificate:
    return _fixed(keys, instance, _finite(keys["positions"], instance.n_tx))


def _array_keys(certificate: Certificate) -> dict[str, Any]:
    keys: dict[str, Any] = {
        "islr": certificate.islr,
        "multiplier": certificate.multiplier,
        "cover": None,
    }
    if certificate.power_prices is not None:
        keys["power_prices"] = certificate.power_prices
    if cover := certificate.cover:
        keys["cover"] = {
            **vars(cover),
            "directions": np.ascontiguousarray(cover.directions).view(float),
            **{name: _pack(getattr(cover, name), dtype) for name, dtype in _PACKED.items()},
        }
    return keys


def grid_keys(certificate: GridCertificate) -> dict[str, Any]:
    return {
        "version": 5,
        "positions": ANY_POSITIONS,
        "islr": certificate.islr,
        "best_positions": certificate.positions,
        "arrays": [
            {"steps": steps, **_array_keys(own)} for steps, own in certificate.arrays.items()
        ],
    }


def read_grid(keys: dict[str, Any], instance: Instance) -> GridCertificate:
    arrays = {}
    for own in keys["arrays"]:
        steps = _finite(own["steps"], instance.n_tx).astype(int)
        arrays[tuple(steps.tolist())] = _fixed(own, instance, positions_of(instance, steps))
    islr = float(_finite(keys["islr"], 1)[0])
    return GridCertificate(instance, islr, arrays, positions=_best_positions(keys, instance))


def _best_positions(keys: dict[str, Any], instance: Instance) -> Array | None:
    return (
        None if keys["best_positions"] is None else _finite(keys["best_positions"], instance.n_tx)
    )


def rail_keys(certificate: RailCertificate) -> dict[str, Any]:
    trees = {name: getattr(certificate, name) for name in _TREES}
    return {
        "version": 5 if certificate.aperture else 3,
        "positions": ANY_POSITIONS,
        "best_positions": certificate.positions,
        **({"aperture": certificate.aperture} if certificate.aperture else {}),
        **{
            name: {part: _pack(getattr(tree, part), kind) for part, kind in _TREE_TYPES.items()}
            | {"work": tree.work}
            for name, tree in trees.items()
        },
    }


def read_rail(keys: dict[str, Any], instance: Instance) -> RailCertificate:
    trees = []
    for name in _TREES:
        splits, levels = (_unpack(keys[name], *part).copy() for part in _TREE_TYPES.items())
        if not (levels.size == np.count_nonzero(splits == LEAF) > 0 and levels.min() >= 0):
            raise ValueError("the boxes and their levels do not match")
        trees.append(Tree(splits, _finite(levels, -1), float(_finite(keys[name]["work"], 1)[0])))
    aperture = float(_finite(keys.get("aperture", 0), 1)[0])
    positions = _best_positions(keys, instance)
    return RailCertificate(instance, trees[0], trees[1], trees[2], positions, aperture=aperture)


def _fixed(keys: dict[str, Any], instance: Instance, positions: Array) -> Certificate:
    prices = keys.get("power_prices")
    return Certificate(
        instance,
        positions,
        float(_finite(keys["islr"], 1)[0]),
        float(_finite(keys["multiplier"], 1)[0]),
        None if keys["cover"] is None else _cover(keys["cover"], instance.n_tx),
        power_prices=None if prices is None else _finite(prices, 1 + instance.n_tx),
    )


def _cover(keys: dict[str, Any], n_tx: int) -> Cover:
    count, cuts = len(keys["jensen"]), len(keys["offsets"])
    tree = _unpack(keys, "tree")
    leaves = np.count_nonzero(tree == LEAF)
    return Cover(
        directions=_finite(keys["directions"], n_tx, 2 * count).view(complex),
        jensen=_finite(keys["jensen"], count),
        cap=float(_finite(keys["cap"], 1)[0]),
        drops=_finite(keys.get("drops", np.zeros(cuts * count)), cuts, count),
        centres=_finite(keys["centres"], cuts, 2 * count),
        shift_units=_finite(keys.get("shift_units", np.zeros(cuts * count)), cuts, count),
        shift_steps=_unpack(keys, "shift_steps") if "shift_steps" in keys else np.zeros(0, "i1"),
        multipliers=_finite(keys["multipliers"], cuts, 2),
        offsets=_finite(keys["offsets"], cuts),
        tolerances=_finite(keys["tolerances"], cuts),
        least_scale=float(_finite(keys.get("least_scale", 1), 1)[0]),
        originals=_finite(keys.get("originals", []), -1).astype(int),
        scales=_finite(keys.get("scales", []), -1),
        tree=tree,
        leaf_cuts=_unpack(keys, "leaf_cuts").reshape(leaves, -1),
        leaf_weights=_unpack(keys, "leaf_weights").reshape(leaves, -1),
    )


def _finite(values: Any, *shape: int) -> Array:
    array = np.array(values, dtype=float).reshape(shape)
    if not (np.abs(array) < 1e100).all():
        raise ValueError("a number is not finite")
    return array


def _pack(array: Array, dtype: str) -> str:
    return base64.b64encode(zlib.compress(array.astype(dtype).tobytes())).decode()


def _unpack(keys: dict[str, Any], name: str, dtype: str = "") -> Array:
    data = zlib.decompressobj().decompress(base64.b64decode(keys[name]), MAX_TEXT_BYTES)
    return np.frombuffer(data, dtype or _PACKED[name])
