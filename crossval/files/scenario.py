"""Reading scenarios, and exporting the exact instance."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from crossval.files.containers.formats import is_array_file
from crossval.files.containers.selection import last_name
from crossval.files.containers.variable import Variable, listing
from crossval.files.draw import build_instance
from crossval.files.export import scenario_keys, write_instance
from crossval.files.keys import read_keys, tidy_keys
from crossval.files.outputs import check_outputs
from crossval.files.path_table import PathTableEntry, read_path_table
from crossval.files.remarks import Remarks
from crossval.files.schema import validate
from crossval.files.workspace import keys_beside, read_workspace
from solvers.problem import InputError, Instance

ScenarioSource = Instance | Mapping[str, Any] | str | Path | None


def load_scenario(source: ScenarioSource = None) -> Instance:
    """Read a scenario, and draw the channels and symbols that it does not list.

    Args:
        source: A dict of scenario keys, a file, an `Instance`, or None for the paper's Table I. The
            file may be TOML, JSON, a MATLAB or Octave workspace, or a CSV table of paths. A key
            that is left out has Table I's value. An example is {"seed": 1, "array": {"n_tx": 4},
            "comm": {"n_users": 3, "qos_db": 9}}. `export_scenario` writes a file with every key.

    Returns:
        An `Instance`.
    """
    if isinstance(source, Instance):
        return source
    if not isinstance(source, Mapping | str | Path | None):
        raise InputError(
            f"a scenario is a file's name, a dict of keys or an Instance, not a "
            f"{type(source).__name__}. Check the order of the arguments"
        )
    name, remarks = str(source) if isinstance(source, str | Path) else "scenario", Remarks()
    return build_instance(gather_keys(source, Path(), remarks), name, remarks)


def gather_keys(
    source: Mapping[str, Any] | str | Path | None, folder: Path, remarks: Remarks
) -> dict[str, Any]:
    """A scenario's keys, not yet validated, with any path table read in as `users`."""
    name = "scenario"
    if isinstance(source, str | Path):
        path = folder / source
        name, folder = str(path), path.parent
        remarks.files.append(str(path.absolute()))
        if path.suffix.lower() in (".csv", ".tsv"):
            source = {"path_table": {"file": path.name}}
        else:
            source = read_workspace(path, remarks) if is_array_file(path) else read_keys(path)
    keys: dict[str, Any] = tidy_keys(source or {}, name, keep=("h",))
    if "solvers" in keys:
        raise InputError(
            f"{name} has the key solvers, so it is a study and not a scenario. Put the scenario's "
            "keys in a file of their own. A study can name that file as its scenario"
        )
    keys.pop("task", None)  # what an external solver is asked to do, beside the instance
    if "path_table" in keys:
        if "users" in keys:
            raise InputError(
                f"{name}: give users or path_table, not both; with a table, list each user's QoS "
                "and noise in comm.qos_db and comm.noise_dbm"
            )
        table = validate(PathTableEntry, keys.pop("path_table"), f"{name}, path_table")
        remarks.files.append(str((folder / table.file).absolute()))
        keys["users"] = read_path_table(folder / table.file, table, remarks)
        conventions = keys.get("conventions", {})
        if table.convention == "ray-tracer" and isinstance(conventions, dict):
            if not conventions.get("ray_tracer_paths", True):
                raise InputError(
                    f"{name}: conventions.ray_tracer_paths is false, but the path table is said "
                    "to be a ray tracer's"
                )
            keys["conventions"] = conventions | {"ray_tracer_paths": True}
    return keys


def with_path_table(scenario: Path | None, table: Mapping[str, Any]) -> Instance:
    """The scenario with its users' channels replaced by those of a `path_table`."""
    first = Remarks()
    own = gather_keys(scenario, Path(), first)
    keys = {key: value for key, value in own.items() if key not in ("users", "h")}
    remarks, name = Remarks(files=first.files), str(scenario or table["file"])
    keys = gather_keys(keys | {"path_table": table}, Path(), remarks)
    earlier = own.get("users", [])
    earlier = earlier if isinstance(earlier, list) else [earlier]
    needs = [
        {key: user[key] for key in ("qos_db", "noise_dbm") if key in user}
        for user in earlier
        if isinstance(user, dict)
    ]
    if any(needs):
        if len(needs) != len(keys["users"]):
            raise InputError(
                f"{name} gives QoS or noise for {len(needs)} users, but {table['file']} has "
                f"{len(keys['users'])}"
            )
        keys["users"] = [user | need for user, need in zip(keys["users"], needs, strict=True)]
    return build_instance(keys, name, remarks)


def warn_of_another_scenario(
    scope: Mapping[str, Variable], instance: Instance, remarks: Remarks
) -> None:
    """Variables beside a design may show that it was made for something else than `instance`."""
    found, own = keys_beside(scope)
    if not own:  # nothing there, or a user's own use of names such as `power`
        if any(last_name(variable).lower() == "limits" for variable in found) and own is None:
            remarks.warn(
                f"{found[0].path} holds {listing(found)} beside the design. They cannot be read as "
                "a scenario's keys. Only the limits of the scenario were used."
            )
        elif found:
            remarks.note(f"Beside the design, {listing(found)} played no part.")
        return
    keys = scenario_keys(instance)
    origin = instance.origin
    if "H" in own or "users" in own:
        keys["users"] = [{k: v for k, v in u.items() if k != "paths"} for u in keys["users"]]
        keys.pop("H", None)
        signs = {"mirror_path_angles": origin.mirrored, "ray_tracer_paths": origin.ray_tracer}
        keys["conventions"] = keys.get("conventions", {}) | signs
        for name in ("qos_db", "noise_dbm"):
            keys["comm"][name] = getattr(instance, f"user_{name}").tolist()
        keys["sensing"]["radar_noise_dbm"] = instance.noise_dbm
    for name, value in own.items():
        keys[name] = keys.get(name, {}) | value if isinstance(value, dict) else value
    with suppress(InputError):
        keys = tidy_keys(keys, "", keep=("h",))
        if build_instance(keys, "", Remarks(quiet=True)).fingerprint == instance.fingerprint:
            return
    remarks.warn(
        f"{found[0].path} holds {listing(found)} beside the design. They differ from the scenario. "
        "Only the scenario was used."
    )


def export_scenario(scenario: ScenarioSource, path: str | Path) -> None:
    """Write the exact instance, with all its channels and symbols. The file is a scenario again.

    Args:
        scenario: An `Instance`, a dict of scenario keys, a file, or None for the paper's Table I.
        path: A file name that ends in .mat or .json.
    """
    instance = load_scenario(scenario)
    check_outputs([path], instance.origin.files)
    write_instance(instance, Path(path))
