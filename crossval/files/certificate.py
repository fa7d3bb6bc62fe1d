"""Certificates as self-contained JSON files."""

import base64
import hashlib
import json
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from crossval.files.draw import build_instance
from crossval.files.export import scenario_keys
from crossval.files.keys import plain, read_versioned, write_versioned
from crossval.files.text import MAX_TEXT_BYTES
from solvers.certificate.grid.record import GridCertificate
from solvers.certificate.kinds import AnyCertificate
from solvers.certificate.rail.record import RailCertificate, Tree
from solvers.certificate.record import LEAF, Certificate, CertificateError, Cover
from solvers.positions.grid import positions_of
from solvers.problem import LIMITS, Array, InputError, Instance, Problem
from solvers.problem.arrays import ANY_POSITIONS

# Version 2 adds drops, shifts and copies, 3 all positions, and 4 the radar problem, which earlier
# releases would call isac. Version 5 adds the limits and the aperture bound. Each is written only
# where needed.
CERTIFICATE_VERSION = 5
_TREES = ("radar", "isac", "draft")
_ENVELOPE = ("format", "version", "sha256")
_PACKED = {"tree": "i1", "leaf_cuts": "<i4", "leaf_weights": "<u2", "shift_steps": "i1"}
_TREE_TYPES = {"splits": "i1", "levels": "<f8"}


def save_certificate(path: Path, certificate: AnyCertificate) -> None:
    instance = certificate.instance
    if isinstance(certificate, RailCertificate):
        proof = _rail_keys(certificate)
    elif isinstance(certificate, GridCertificate):
        proof = _grid_keys(certificate)
    else:
        proof = {"positions": certificate.positions, **_fixed_keys(certificate)}
    content = plain(
        {
            "problem": certificate.problem,
            "lower_bound_db": certificate.islr_db,
            "instance_fingerprint": instance.fingerprint,
            "instance": scenario_keys(instance),
            **proof,
        }
    )
    version = _version(certificate, has_aperture="aperture" in proof)
    write_versioned(path, "certificate", version, {"sha256": digest(content), **content}, None)


def _version(certificate: AnyCertificate, *, has_aperture: bool) -> int:
    """The oldest format that holds all of this certificate, so that most releases can read it."""
    is_limited = certificate.instance.features & LIMITS
    if is_limited or has_aperture or isinstance(certificate, GridCertificate):
        return 5
    if certificate.problem is Problem.RADAR:
        return 4
    if isinstance(certificate, RailCertificate):
        return 3
    cover = certificate.cover
    return 2 if cover and (cover.drops.any() or cover.scales.size) else 1


def load_certificate(path: Path) -> AnyCertificate:
    """Raises CertificateError if the file was altered. The proof itself is not checked here."""
    keys = read_versioned(path, "certificate", CERTIFICATE_VERSION)
    if keys.get("sha256") != digest(keys):
        raise CertificateError("the file was altered after it was written")
    try:
        instance = build_instance(keys["instance"], f"{path}, instance")
        certificate: AnyCertificate
        if keys["positions"] != ANY_POSITIONS:
            certificate = _fixed(keys, instance, _finite(keys["positions"], instance.n_tx))
        else:
            certificate = _grid(keys, instance) if "arrays" in keys else _rail(keys, instance)
        certificate = replace(certificate, problem=_problem(keys, certificate))
        stated = -np.inf if keys["lower_bound_db"] is None else float(keys["lower_bound_db"])
        consistent = np.isclose(stated, certificate.islr_db, rtol=0, atol=1e-12)
        consistent &= keys["instance_fingerprint"] == instance.fingerprint
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError, zlib.error) as error:
        raise CertificateError(f"the file is malformed ({error})") from None
    if not consistent:
        raise CertificateError("the stated bound or instance is not the one in the proof")
    return certificate


def digest(keys: dict[str, Any]) -> str:
    """Reveals any edit. It is no signature: validity rests on the checker alone."""
    content = {key: value for key, value in keys.items() if key not in _ENVELOPE}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _problem(keys: dict[str, Any], certificate: AnyCertificate) -> Problem:
    """A file that names no problem is about radar alone if its proof does not use the users."""
    if isinstance(certificate, RailCertificate):
        uses_users = certificate.has_users
    elif isinstance(certificate, GridCertificate):
        uses_users = any(own.cover is not None for own in certificate.arrays.values())
    else:
        uses_users = certificate.cover is not None
    problem = Problem(keys.get("problem", Problem.ISAC if uses_users else Problem.RADAR))
    if problem is Problem.COMM or (uses_users and problem is Problem.RADAR):
        raise CertificateError(f"its proof is not one for the {problem} problem, which it names")
    return problem


def _fixed_keys(certificate: Certificate) -> dict[str, Any]:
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


def _grid_keys(certificate: GridCertificate) -> dict[str, Any]:
    return {
        "positions": ANY_POSITIONS,
        "islr": certificate.islr,
        "best_positions": certificate.positions,
        "arrays": [
            {"steps": steps, **_fixed_keys(own)} for steps, own in certificate.arrays.items()
        ],
    }


def _grid(keys: dict[str, Any], instance: Instance) -> GridCertificate:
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


def _rail_keys(certificate: RailCertificate) -> dict[str, Any]:
    trees = {name: getattr(certificate, name) for name in _TREES}
    return {
        "positions": ANY_POSITIONS,
        "best_positions": certificate.positions,
        **({"aperture": certificate.aperture} if certificate.aperture else {}),
        **{
            name: {part: _pack(getattr(tree, part), kind) for part, kind in _TREE_TYPES.items()}
            | {"work": tree.work}
            for name, tree in trees.items()
        },
    }


def _rail(keys: dict[str, Any], instance: Instance) -> RailCertificate:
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
