"""Packing a parcel, in the caller's process."""

import hashlib
import multiprocessing
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

from crossval.running.parcel.contents import (
    ROOT,
    Contents,
    Group,
    Module,
    Name,
    Parcel,
    Setting,
    Uncopyable,
)
from crossval.running.parcel.inventory import Inventory
from crossval.running.parcel.owners import SCRIPTS, is_users_module, is_users_source
from crossval.running.parcel.survey import Survey
from solvers.problem import InputError, InputWarning

_ADVICE = (
    "Create that object inside the function. To call a solver in your own process, use solve with "
    "isolate=False"
)


def pack(function: Callable[..., Any] | None, options: Mapping[str, Any], title: str) -> Parcel:
    """The function and its options, as they are in this process now. `title` names them."""
    inventory = Inventory()
    inventory.add(ROOT, (function, dict(sorted(options.items()))))
    inventory.values[ROOT] = function, dict(options)  # their order is no part of the digest
    surveys = inventory.surveys
    blocked = {name: survey for name, survey in sorted(surveys.items()) if survey.obstacle}
    modules = _modules(inventory, {name.module for name in blocked})
    importable = {module.name for module in modules if module.importable}
    for name, survey in blocked.items():
        if name == ROOT or (name.module not in importable and name in inventory.named):
            holder = "It or its options hold" if name == ROOT else f"It uses {name}, which holds"
            raise InputError(
                f"{title} cannot be sent to the solver's process. {holder} an object that cannot "
                f"be copied ({survey.obstacle}). {_ADVICE}"
            )
    contents = Contents(
        modules,
        [_group(inventory, names, title) for names in _grouped(inventory)],
        [Uncopyable(n, s.digest, s.obstacle) for n, s in blocked.items() if n.module in importable],
        sorted(inventory.absent),
        sorted(inventory.libraries),
        _script(),
        sys.argv[1:],
        multiprocessing.get_start_method(allow_none=True),
    )
    remarks = [
        _not_sent(name, survey, name.module in importable) for name, survey in blocked.items()
    ]
    for remark in remarks:
        warnings.warn(f"{title}: {remark}", InputWarning, stacklevel=2)
    digests = sorted((name, survey.digest) for name, survey in surveys.items())
    digest = hashlib.sha256(repr(digests).encode()).hexdigest()
    return Parcel(digest, contents, (*remarks, *_emptied_caches(inventory)))


def settings_here(module: str, function: str, folder: Path) -> tuple[Setting, ...]:
    """The loaded variables that a solver would reach, if it were not named by text.

    Such a solver starts from its files. These show where that differs from a direct call.
    """
    inventory = Inventory()
    inventory.add_import(module, function.partition(".")[0], folder)
    return tuple(
        Setting(name, getattr(sys.modules[name.module], "__file__", None), survey.digest)
        for name, survey in sorted(inventory.surveys.items())
        if not callable(inventory.values[name]) and not survey.modules
    )


def _not_sent(name: Name, survey: Survey, is_importable: bool) -> str:
    cause = f"{name} was not sent, because it holds an object that cannot be copied"
    outcome = f"The solver uses the one that a new import of {name.module} makes."
    return f"{cause} ({survey.obstacle}). {outcome if is_importable else ''}".strip()


def _emptied_caches(inventory: Inventory) -> list[str]:
    caches = (cache for survey in inventory.surveys.values() for cache in survey.caches)
    names = sorted({cache.__name__ for cache in caches if cache.cache_info().currsize})
    text = f"The cached results of {', '.join(names)} were not sent, so they were computed again."
    return [text] if names else []


def _modules(inventory: Inventory, with_obstacles: set[str]) -> list[Module]:
    """In the order of their import, each after its package."""
    names = {
        name.rsplit(".", depth)[0]
        for name in inventory.modules | {ROOT.module}
        for depth in range(name.count(".") + 1)
    }
    places = {name: place for place, name in enumerate(list(sys.modules))}
    own = sorted(filter(is_users_module, names), key=lambda name: (name.count("."), places[name]))
    return [_module(name, name in with_obstacles) for name in own]


def _module(name: str, has_obstacle: bool = False) -> Module:
    variables = vars(sys.modules[name])
    file = variables.get("__file__") or ""
    # A test file is run only to make what cannot be copied, because it takes long to import.
    is_script = name in SCRIPTS or ("@pytest_ar" in variables and not has_obstacle)
    importable = not is_script and bool(file or variables.get("__spec__"))
    return Module(
        name, file and str(Path(file).absolute()), variables.get("__package__"), importable
    )


def _script() -> Module | None:
    main = _module(ROOT.module)
    is_script = is_users_source(main.file) and Path(main.file).name != "__main__.py"
    return main if is_script else None


def _grouped(inventory: Inventory) -> list[list[Name]]:
    """The variables that can be copied. Those that share an object, or need each other, are one
    group. A group comes after the groups that it needs."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    names = sorted(name for name, survey in inventory.surveys.items() if not survey.obstacle)
    number = {name: place for place, name in enumerate(names)}
    edges = {(place, place) for place in number.values()}
    holders: dict[int, int] = {}
    for name, place in number.items():
        edges |= {(place, number[other]) for other in inventory.needs[name] if other in number}
        for held in inventory.surveys[name].objects:
            first = holders.setdefault(held, place)
            edges |= {(place, first), (first, place)}
    graph = coo_array(([1] * len(edges), tuple(zip(*edges, strict=True))), (len(names),) * 2)
    labels = connected_components(graph, connection="strong")[1].tolist()
    groups, order = defaultdict(list), TopologicalSorter[int]()
    for name, label in zip(names, labels, strict=True):
        groups[label].append(name)
        order.add(label)
    for later, earlier in sorted(edges):
        if labels[later] != labels[earlier]:
            order.add(labels[later], labels[earlier])
    return [groups[label] for label in order.static_order()]


def _group(inventory: Inventory, names: list[Name], title: str) -> Group:
    try:
        pickled = inventory.recipes.pickled({name: inventory.values[name] for name in names})
    except Exception as error:
        listed = ", ".join(str(name) for name in names if name != ROOT) or "It or its options"
        raise InputError(
            f"{title} cannot be sent to the solver's process. {listed} cannot be copied "
            f"({error!r:.200}). {_ADVICE}"
        ) from None
    return Group({name: inventory.surveys[name].digest for name in names}, pickled)
