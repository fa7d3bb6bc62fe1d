"""The scenario schema: keys, the paper's Table I as defaults, and size limits."""

import difflib
import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    AliasChoices,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from crossval.files.outside_model import SECOND_TARGET, outside_model
from solvers.problem import SPEED_OF_LIGHT, InputError
from solvers.problem.instance import OVERSAMPLING

SCENARIO_VERSION = 4
MAX_USERS = 64
MAX_WAVEFORM_ENTRIES = 2**23  # n_tx x subcarriers x symbols
MAX_CI_ENTRIES = 2**25  # the same times the number of users
MAX_AMBIGUITY_SAMPLES = 2**30  # angles x subcarriers x symbols
_CLOSE = 0.65  # difflib's ratio for a misspelt key
_MOST_NAMED = 5


def _one_target(value: Any) -> Any:
    if isinstance(value, list | tuple) and len(value) > 1:
        raise ValueError(SECOND_TARGET)
    return value


def _not_qam(value: Any) -> Any:
    if isinstance(value, str) and outside_model(value):
        raise ValueError(outside_model(value))
    return value


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


def _as_list(value: Any) -> Any:
    return value if value is None or isinstance(value, list | tuple) else [value]


def _one_or_each(low: float, high: float) -> PlainValidator:
    """One number for all users or antennas, or a list with one for each."""
    number = TypeAdapter(Annotated[Real, Field(ge=low, le=high, allow_inf_nan=False)])

    def check(given: Any) -> float | list[float]:
        try:
            values = [number.validate_python(value) for value in _as_list(given) or [None]]
        except ValidationError as error:
            raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
        return values if len(values) > 1 else values[0]

    return PlainValidator(check)


Listed = BeforeValidator(_as_list)  # MATLAB's jsonencode drops the brackets of a single element
Real = Annotated[float, BeforeValidator(_not_boolean)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Model = TypeVar("Model", bound=BaseModel)


class Section(BaseModel):
    """A table of an input file: unknown keys, NaN and infinity are errors."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)


class ArraySection(Section):
    n_tx: Whole = Field(6, ge=1, le=64)
    n_rx: Whole = Field(6, ge=1, le=1024)
    aperture_wavelengths: Real = Field(20.0, ge=0, le=1e4)
    min_spacing_wavelengths: Real = Field(0.5, gt=0, le=1e4)
    rail_start_wavelengths: Real | None = Field(None, ge=-1e4, le=1e4)


class OfdmSection(Section):
    carrier_hz: Real = Field(24e9, ge=1, le=1e15)
    bandwidth_hz: Real = Field(120e6, ge=1, le=1e13)
    n_subcarriers: Whole = Field(32, ge=1, le=32768)
    n_symbols: Whole = Field(16, ge=1, le=4096)


class SensingSection(Section):
    target_deg: Annotated[Real, BeforeValidator(_one_target)] = Field(10.0, ge=-90, le=90)
    mainlobe_halfwidth_deg: Real = Field(3.0, ge=0, le=180)
    grid_step_deg: Real = Field(1.0, ge=0.01, le=90)
    radar_noise_dbm: Real | None = Field(None, ge=-250, le=100)


class PowerSection(Section):
    budget_w: Real = Field(10.0, ge=1e-15, le=1e15)
    illumination_w: Real = Field(8.0, ge=0)


class CommSection(Section):
    psk_order: Annotated[Whole, BeforeValidator(_not_qam)] = Field(4, ge=2, le=1024)
    qos_db: Annotated[float | list[float], _one_or_each(-100, 200)] = 6.0
    noise_dbm: Annotated[float | list[float], _one_or_each(-250, 100)] = -70.0
    n_users: Whole = Field(2, ge=1, le=MAX_USERS)


class ConventionsSection(Section):
    psk_offset_deg: Real = Field(0.0, ge=-360, le=360)
    first_subcarrier: Real = Field(0.0, ge=-1e6, le=1e6)
    mirror_path_angles: bool = False
    ray_tracer_paths: bool = False
    speed_of_light: Real = Field(SPEED_OF_LIGHT, ge=1, le=1e9)


class LimitsSection(Section):
    antenna_w: Annotated[float | list[float], _one_or_each(1e-18, 1e15)] | None = None
    papr_db: Real | None = Field(None, ge=0, le=100)
    oversampling: Whole = Field(OVERSAMPLING, ge=1, le=16)
    constant_modulus: bool = False
    position_step_wavelengths: Real | None = Field(None, ge=1e-4, le=1e4)


class PathLossSection(Section):
    """How paths are drawn for users that list none."""

    loss_at_1m_db: Real = Field(-30.0, ge=-200, le=100)
    exponent: Real = Field(2.6, ge=0, le=10)
    path_powers_db: Annotated[list[Annotated[Real, Field(ge=-200, le=200)]], Listed] = Field(
        [0.0, -4.0, -8.0], min_length=1, max_length=1000
    )
    max_angle_deg: Real = Field(60.0, ge=0, le=90)
    cyclic_prefix_fraction: Real = Field(0.25, ge=0, le=1)
    nearest_m: Real = Field(45.0, ge=1e-3, le=1e9)
    farthest_m: Real = Field(75.0, ge=1e-3, le=1e9)


class PathEntry(Section):
    gain: tuple[
        Annotated[Real, Field(ge=-1e12, le=1e12)], Annotated[Real, Field(ge=-1e12, le=1e12)]
    ]
    delay_s: Real = Field(ge=-1, le=1)
    angle_deg: Real = Field(ge=-360, le=360)


class UserEntry(Section):
    distance_m: Real | None = Field(None, ge=1e-3, le=1e9)
    paths: Annotated[list[PathEntry] | None, Listed] = Field(None, min_length=1, max_length=1000)
    qos_db: Real | None = Field(None, ge=-100, le=200)
    noise_dbm: Real | None = Field(None, ge=-250, le=100)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.distance_m is not None and self.paths is not None:
            raise ValueError("give distance_m or paths, not both")
        if self.paths is not None and not any(any(path.gain) for path in self.paths):
            raise ValueError("every path has zero gain, so nothing can reach this user")
        return self


class Scenario(Section):
    version: Whole = Field(SCENARIO_VERSION, ge=1)
    seed: Whole = Field(0, ge=0, lt=2**53)
    channel_seed: Whole | None = Field(None, ge=0, lt=2**53)
    array: ArraySection = ArraySection.model_validate({})
    ofdm: OfdmSection = OfdmSection.model_validate({})
    sensing: SensingSection = SensingSection.model_validate({})
    power: PowerSection = PowerSection.model_validate({})
    comm: CommSection = CommSection.model_validate({})
    channel: PathLossSection = PathLossSection.model_validate({})
    conventions: ConventionsSection = ConventionsSection.model_validate({})
    limits: LimitsSection = LimitsSection.model_validate({})
    users: Annotated[list[UserEntry] | None, Listed] = Field(
        None, min_length=1, max_length=MAX_USERS
    )
    symbols: Any = None  # these two are checked as arrays, in tables.py
    h: Any = Field(None, validation_alias=AliasChoices("h", "H"))

    @property
    def n_users(self) -> int:
        return len(self.users) if self.users else self.comm.n_users

    @model_validator(mode="before")
    @classmethod
    def _known_version(cls, data: Any) -> Any:
        version = data.get("version") if isinstance(data, Mapping) else None
        if isinstance(version, int | float) and version > SCENARIO_VERSION:
            raise ValueError(f"format version {version} needs a newer isac-crossval")
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        array, power = self.array, self.power
        needed = (array.n_tx - 1) * array.min_spacing_wavelengths
        if needed > array.aperture_wavelengths + 1e-9:
            raise ValueError(
                f"{array.n_tx} antennas at array.min_spacing_wavelengths = "
                f"{array.min_spacing_wavelengths:g} need {needed:g} wavelengths and do not fit "
                f"the rail (array.aperture_wavelengths = {array.aperture_wavelengths:g})"
            )
        if power.illumination_w > array.n_tx * power.budget_w * (1 + 1e-12):
            raise ValueError(
                f"power.illumination_w = {power.illumination_w:g} is above n_tx x budget_w = "
                f"{array.n_tx * power.budget_w:g}, the most that any beam can deliver"
            )
        if "n_users" in self.comm.model_fields_set and self.comm.n_users != self.n_users:
            raise ValueError(
                f"comm.n_users = {self.comm.n_users}, but {self.n_users} users are listed"
            )
        if self.h is not None and any(u.paths or u.distance_m for u in self.users or []):
            raise ValueError("H replaces the users' paths and distances; give one or the other")
        self._check_size()
        self._check_antenna_power()
        self._check_step()
        return self

    @property
    def antenna_w(self) -> tuple[float, ...] | None:
        """One value for each antenna."""
        given = self.limits.antenna_w
        if given is None:
            return None
        return tuple(given) if isinstance(given, list) else (given,) * self.array.n_tx

    def _check_antenna_power(self) -> None:
        watts, n_tx, power = self.antenna_w, self.array.n_tx, self.power
        if watts is None:
            return
        if len(watts) != n_tx:
            raise ValueError(f"limits.antenna_w has {len(watts)} values for {n_tx} antennas")
        if self.limits.constant_modulus and min(watts) < power.budget_w / n_tx * (1 - 1e-9):
            raise ValueError(
                f"limits.constant_modulus makes each antenna send budget_w / n_tx = "
                f"{power.budget_w / n_tx:.10g} W, which is above limits.antenna_w = "
                f"{min(watts):.10g}"
            )
        if power.illumination_w > (most := sum(map(math.sqrt, watts)) ** 2) * (1 + 1e-12):
            raise ValueError(
                f"power.illumination_w = {power.illumination_w:g} is above {most:g}, the most that "
                "any beam can deliver under limits.antenna_w"
            )

    def _check_step(self) -> None:
        array, step = self.array, self.limits.position_step_wavelengths
        if step is None:
            return
        gap = step * max(math.ceil((array.min_spacing_wavelengths - 1e-9) / step), 1)
        if (needed := (array.n_tx - 1) * gap) > array.aperture_wavelengths + 1e-9:
            raise ValueError(
                f"on steps of limits.position_step_wavelengths = {step:g}, antennas stand at least "
                f"{gap:g} wavelengths apart. So {array.n_tx} antennas need {needed:g} wavelengths, "
                "and do not fit the rail (array.aperture_wavelengths = "
                f"{array.aperture_wavelengths:g})"
            )

    def _check_size(self) -> None:
        elements = self.ofdm.n_subcarriers * self.ofdm.n_symbols
        for factor, name, limit in (
            (self.array.n_tx, "n_tx", MAX_WAVEFORM_ENTRIES),
            (self.array.n_tx * self.n_users, "users x n_tx", MAX_CI_ENTRIES),
            (int(180 / self.sensing.grid_step_deg) + 1, "grid angles", MAX_AMBIGUITY_SAMPLES),
        ):
            if factor * elements > limit:
                raise ValueError(
                    f"{name} x n_subcarriers x n_symbols = {factor * elements:,} "
                    f"is above the size limit of {limit:,}"
                )


SECTION_OF = {
    key: name
    for name, field in Scenario.model_fields.items()
    if isinstance(field.default, Section)
    for key in type(field.default).model_fields
}


def default_of(key: str) -> Any:
    """The default of a key, named without its section."""
    return getattr(Scenario.model_fields[SECTION_OF[key]].default, key)


def validate(model: type[Model], data: object, source: str) -> Model:
    """`data` as `model`, or an InputError that names `source` and the first offending key."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        errors = error.errors()
        # A misspelt key is both unknown and missing, and only the unknown one shows the slip.
        if errors[0]["type"] == "missing":
            errors.sort(key=lambda found: not _meant(model, found))
        first, *others = errors
        if first["type"] == "extra_forbidden" and model is Scenario:
            raise InputError(f"{source}: {_unknown_keys(errors)}") from None
        more = f" (and {len(others)} more)" if others else ""
        raise InputError(f"{source}: {_describe(first)}{more}{_meant(model, first)}") from None


def close_key(name: str) -> str | None:
    """The dotted scenario key that this name is nearest to, or is a part of."""
    close = difflib.get_close_matches(name.lower(), SECTION_OF, 1, _CLOSE)
    close = close or [key for key in SECTION_OF if name.lower() in key.split("_")[:-1]]
    return f"{SECTION_OF[close[0]]}.{close[0]}" if len(close) == 1 else None


def _unknown_keys(errors: Sequence[Mapping[str, Any]]) -> str:
    """Each unknown key of a scenario, so that none is left for a second try."""
    unknown = [error for error in errors if error["type"] == "extra_forbidden"]
    clauses = []
    for error in unknown[:_MOST_NAMED]:
        label = error["input"] if isinstance(error["input"], str) else ""
        reason = outside_model(str(error["loc"][-1])) or outside_model(label)
        clauses.append(_describe(error) + (f"; {reason}" if reason else _meant(Scenario, error)))
    text = ". Also: ".join(clauses).replace("?.", "?")
    return f"{text} (and {len(errors) - len(clauses)} more)" if errors[len(clauses) :] else text


def _meant(model: type[BaseModel], error: Mapping[str, Any]) -> str:
    """The known key that is nearest to an unknown one, as the end of a message."""
    if error["type"] != "extra_forbidden":
        return ""
    name, known = str(error["loc"][-1]), model.model_fields if len(error["loc"]) == 1 else {}
    keys = SECTION_OF if model is Scenario else {}
    close = next(iter(difflib.get_close_matches(name, [*known, *keys], 1, _CLOSE)), None)
    meant = close if close in known or model is not Scenario else close_key(name)
    return f"; did you mean {meant}?" if meant else ""


def _describe(error: Mapping[str, Any]) -> str:
    key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in error["loc"]).lstrip(".")
    if error["type"] == "extra_forbidden":
        return f"unknown key {key}"
    if error["type"] == "missing":
        return f"{key} is missing"
    if error["type"] == "model_type" and key == "sensing" and isinstance(error["input"], list):
        return f"sensing must be one table; {SECOND_TARGET}"
    if error["type"] == "model_type":
        return f"{key or 'the file'} must be a table of keys and values"
    reason = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if isinstance(error["input"], int | float | str):
        key = f"{key} = {error['input']!r:.40}"
    return f"{key}: {reason}" if key else reason
