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
from solvers.certificate.rail.record import RailCertificate, Tree
from solvers.certificate.record import LEAF, Certificate, CertificateError, Cover
from solvers.problem import Array, InputError, Instance, Problem
from solvers.problem.arrays import ANY_POSITIONS

# Version 2 adds drops, shifts and copies, 3 all positions, and 4 the radar problem, which earlier
# releases would call isac. Each is written only where needed.
CERTIFICATE_VERSION = 4
_TREES = ("radar", "isac", "draft")
_ENVELOPE = ("format", "version", "sha256")
_PACKED = {"tree": "i1", "leaf_cuts": "<i4", "leaf_weights": "<u2", "shift_steps": "i1"}
_TREE_TYPES = {"splits": "i1", "levels": "<f8"}


def save_certificate(path: Path, certificate: Certificate | RailCertificate) -> None:
    if isinstance(certificate, RailCertificate):
        return _write(path, 3, certificate.problem, _rail_keys(certificate))
    content: dict[str, Any] = {
        "lower_bound_db": certificate.islr_db,
        "islr": certificate.islr,
        "positions": certificate.positions,
        "instance_fingerprint": certificate.instance.fingerprint,
        "multiplier": certificate.multiplier,
        "instance": scenario_keys(certificate.instance),
        "cover": None,
    }
    if cover := certificate.cover:
        content["cover"] = {
            **vars(cover),
            "directions": np.ascontiguousarray(cover.directions).view(float),
            **{name: _pack(getattr(cover, name), dtype) for name, dtype in _PACKED.items()},
        }
    version = 2 if cover and (cover.drops.any() or cover.scales.size) else 1
    return _write(path, version, certificate.problem, content)


def load_certificate(path: Path) -> Certificate | RailCertificate:
    """Raises CertificateError if the file was altered. The proof itself is not checked here."""
    keys = read_versioned(path, "certificate", CERTIFICATE_VERSION)
    if keys.get("sha256") != digest(keys):
        raise CertificateError("the file was altered after it was written")
    try:
        instance = build_instance(keys["instance"], f"{path}, instance")
        certificate = (_rail if keys["positions"] == ANY_POSITIONS else _fixed)(keys, instance)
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


def _problem(keys: dict[str, Any], certificate: Certificate | RailCertificate) -> Problem:
    """A file that names no problem is about radar alone if its proof does not use the users."""
    if isinstance(certificate, RailCertificate):
        uses_users = certificate.has_users
    else:
        uses_users = certificate.cover is not None
    problem = Problem(keys.get("problem", Problem.ISAC if uses_users else Problem.RADAR))
    if problem is Problem.COMM or (uses_users and problem is Problem.RADAR):
        raise CertificateError(f"its proof is not one for the {problem} problem, which it names")
    return problem


def _write(path: Path, version: int, problem: Problem, content: dict[str, Any]) -> None:
    version = 4 if problem is Problem.RADAR else version
    content = plain({"problem": problem, **content})
    write_versioned(path, "certificate", version, {"sha256": digest(content), **content}, None)


def _rail_keys(certificate: RailCertificate) -> dict[str, Any]:
    trees = {name: getattr(certificate, name) for name in _TREES}
    return {
        "lower_bound_db": certificate.islr_db,
        "positions": ANY_POSITIONS,
        "instance_fingerprint": certificate.instance.fingerprint,
        "instance": scenario_keys(certificate.instance),
        "best_positions": certificate.positions,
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
    best = keys["best_positions"]
    positions = None if best is None else _finite(best, instance.n_tx)
    return RailCertificate(instance, trees[0], trees[1], trees[2], positions)


def _fixed(keys: dict[str, Any], instance: Instance) -> Certificate:
    return Certificate(
        instance,
        _finite(keys["positions"], instance.n_tx),
        float(_finite(keys["islr"], 1)[0]),
        float(_finite(keys["multiplier"], 1)[0]),
        None if keys["cover"] is None else _cover(keys["cover"], instance.n_tx),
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
