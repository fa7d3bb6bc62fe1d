"""The variables `paths` and `users`, as columns, struct arrays or cells."""

import math
from typing import Any, Literal

import numpy as np

from crossval.files.containers.variable import Variable, stacked, unwrapped
from crossval.files.path_columns import EXPECTED, PathColumns, divides_channels, path_columns
from crossval.files.remarks import Remarks
from solvers.problem import Array, InputError

Paths = list[dict[str, Any]]
_MOST_VALUES = 1000  # in one key; the longest is channel.path_powers_db


def numbers(variable: Variable) -> Any:
    """The value of a key: one number, a list of them, or None for MATLAB's []."""
    try:
        if variable.size > _MOST_VALUES:
            raise InputError(f"{variable.path}: {variable} is not a number or a short vector")
        values = stacked(variable).squeeze()
        if values.ndim > 1 and values.size:
            raise InputError(f"{variable.path}: {variable} is not a number or a vector")
    except InputError as error:
        raise InputError(
            f"{error}, but has the name of a scenario key; if it is something else, rename or "
            "clear it"
        ) from None
    return values.tolist() if values.size else None


def listed_users(variable: Variable, remarks: Remarks) -> list[dict[str, Any]]:
    """A scenario's `users`, from one struct a user."""
    users = []
    for record in _records(variable, "distance_m or paths, qos_db and noise_dbm"):
        fields = {name: field for name, field in record.fields.items() if field.size}
        user = {name: numbers(field) for name, field in fields.items() if name != "paths"}
        if "paths" in fields:
            user["paths"] = _of_one_user(fields["paths"], remarks)
        users.append(user)
    return users


def users_of_paths(variable: Variable, count: int, remarks: Remarks) -> list[Paths]:
    """Each user's paths. `count` is the number of users if the file tells it elsewhere, or 0."""
    variable = unwrapped(variable)
    if variable.has_items and any(item.has_items for item in variable.items):
        return [_of_one_user(item, remarks) for item in variable.items]
    records = _records(variable, EXPECTED)
    fields = _fields(variable)
    columns = path_columns(
        list(fields), f"{variable.path}, {variable.name}", remarks, numbered=False
    )
    _refuse_several_channels(variable, records, columns)
    if "user" in fields:
        return _by_number(variable, records, columns)
    if count == 1:
        return [_of_one_user(variable, Remarks(quiet=True))]
    if variable.has_items and len(variable.shape) == 2 and min(variable.shape) > 1:
        if variable.shape.count(count) == 1:  # paths(k, l) or paths(l, k)
            numbering = np.arange(len(records)).reshape(variable.shape, order="F")
            rows = np.moveaxis(numbering, variable.shape.index(count), 0)
            own = (variable.gathered(variable.name, [records[i] for i in row]) for row in rows)
            return [_of_one_user(paths, Remarks(quiet=True)) for paths in own]
    elif (
        variable.has_items and count in (0, len(records)) and _has_vectors(records, columns, count)
    ):
        return [_entries(record, columns, _values(record, columns)) for record in records]
    if variable.is_struct and (found := _by_row(variable, columns, count)):
        return found
    raise InputError(
        f"{variable.path}: {variable} does not say which user each path belongs to; add "
        f"{variable.name}.user, counting from 1"
    )


def _refuse_several_channels(
    variable: Variable, records: list[Variable], columns: PathColumns
) -> None:
    """A further field with one value a path may tell snapshots apart, as in a path table."""
    fields = _fields(variable)

    def column(name: str) -> list[Any]:
        parts = [_fields(record).get(name) for record in records]
        numbers = [stacked(p).ravel().tolist() for p in parts if p and p.is_numeric]
        return [value for part in numbers for value in part] or [p.text for p in parts if p]

    count = len(column("angle_deg"))
    users = column("user") if "user" in fields else [0] * count
    for name in fields.keys() - {"user", *columns.names}:
        values = column(name)
        if len(values) == len(users) == count and divides_channels(name, users, values):
            raise InputError(
                f"{variable.path}: the field {fields[name].name} divides the paths into several "
                f"channels. Save only the paths where it has one value, such as {values[0]}. If it "
                "only describes each path, remove that field"
            )


def _records(variable: Variable, expected: str) -> list[Variable]:
    records = variable.items if variable.has_items else [variable]
    if not records or not all(record.is_struct for record in records):
        advice = "; table2struct converts it" if "table" in variable.kind else ""
        raise InputError(
            f"{variable.path}: {variable} must be a struct, or an array or cell of structs, with "
            f"the fields {expected}{advice}"
        )
    return records


def _fields(variable: Variable) -> dict[str, Variable]:
    return {name.lower(): field for name, field in variable.fields.items()}


def _has_vectors(records: list[Variable], columns: PathColumns, count: int) -> bool:
    """One struct a user, as the number of users or a struct with several paths shows."""
    return bool(count) or any(_values(record, columns)["angle_deg"].size > 1 for record in records)


def _of_one_user(variable: Variable, remarks: Remarks) -> Paths:
    records = _records(variable, EXPECTED)
    where = f"{variable.path}, {variable.name}"
    columns = path_columns(list(_fields(variable)), where, remarks, numbered=False)
    return [path for r in records for path in _entries(r, columns, _values(r, columns))]


def _by_number(variable: Variable, records: list[Variable], columns: PathColumns) -> list[Paths]:
    users: dict[complex, Paths] = {}
    for record in records:
        values = _values(record, columns, "user")
        owners = values.pop("user")
        if owners.size not in (1, values["angle_deg"].size):
            raise InputError(f"{record.path}: the fields of {record.name} differ in length")
        owners = np.broadcast_to(owners, values["angle_deg"].shape)
        for owner in np.unique(owners[~np.isnan(owners)]).tolist():
            own = {name: column[owners == owner] for name, column in values.items()}
            users.setdefault(owner, []).extend(_entries(record, columns, own))
        if _entries(record, columns, {k: v[np.isnan(owners)] for k, v in values.items()}):
            raise InputError(f"{record.path}: {record.name}.user is NaN for some path")
    first = 0 if 0 in users else 1
    if users.keys() != set(range(first, first + len(users))):
        raise InputError(
            f"{variable.path}: {variable.name}.user must number the users from 1 without gaps"
        )
    return [users[number + first] for number in range(len(users))]


def _by_row(struct: Variable, columns: PathColumns, count: int) -> list[Paths] | None:
    """Fields that are cells with one element a user, or matrices with one row or column a user."""
    fields = [_fields(struct)[name] for name in columns.names]
    if len({(field.shape, field.has_items) for field in fields}) > 1:
        return None
    if fields[0].has_items and count in (0, fields[0].size):
        parts = [[stacked(item).ravel() for item in field.items] for field in fields]
    elif len(fields[0].shape) == 2 and fields[0].shape.count(count) == 1:
        axis = fields[0].shape.index(count)
        parts = [list(np.moveaxis(field.load(), axis, 0)) for field in fields]
    else:
        return None
    users = (dict(zip(columns.names, own, strict=True)) for own in zip(*parts, strict=True))
    return [_entries(struct, columns, user) for user in users]


def _values(record: Variable, columns: PathColumns, *more: str) -> dict[str, Array]:
    fields = _fields(record)
    if missing := [name for name in (*columns.names, *more) if name not in fields]:
        raise InputError(f"{record.path}: {record.name}.{missing[0]} is missing")
    arrays = {name: stacked(fields[name]).squeeze() for name in (*columns.names, *more)}
    gain = arrays.get("gain")
    if gain is not None and gain.shape == (*arrays["angle_deg"].shape, 2) and not gain.imag.any():
        arrays["gain"] = gain[..., 0] + 1j * gain[..., 1]  # [re, im], as in JSON
    if len({values.shape for values in arrays.values() if values.ndim > 1}) > 1:
        raise InputError(f"{record.path}: the fields of {record.name} differ in shape")
    order = _order_of_vectors(record, arrays)
    return {name: values.ravel(order) for name, values in arrays.items()}


def _order_of_vectors(record: Variable, arrays: dict[str, Array]) -> Literal["C", "F"]:
    """Where some fields are matrices and some vectors, each user must fill a row or a column."""
    shapes = {values.shape for values in arrays.values() if values.size > 1}
    if len(shapes) < 2 or len({math.prod(shape) for shape in shapes}) > 1:
        return "C"
    owners, orders = arrays.get("user", np.zeros(0)), list[Literal["C", "F"]]()
    for order in ("C", "F") if owners.ndim == 1 and owners.size else ():
        grid = owners.reshape(max(shapes, key=len), order=order)
        if (grid == grid[:1]).all() or (grid == grid[:, :1]).all():
            orders.append(order)
    if len(orders) != 1:
        raise InputError(
            f"{record.path}: {record.name} mixes matrices and vectors, whose entries could be "
            "paired in two ways; make every field a column with (:)"
        )
    return orders[0]


def _entries(record: Variable, columns: PathColumns, values: dict[str, Array]) -> Paths:
    """Rows that are all NaN are padding."""
    if len({column.size for column in values.values()}) > 1:
        raise InputError(f"{record.path}: the fields of {record.name} differ in length")
    if unreal := [name for name, column in values.items() if name != "gain" and column.imag.any()]:
        raise InputError(f"{record.path}: {record.name}.{unreal[0]} must be real")
    rows = zip(*(column.tolist() for column in values.values()), strict=True)
    return [
        columns.entry(dict(zip(values, row, strict=True)))
        for row in rows
        if not np.isnan(row).all()
    ]
