"""The paper's experiments as cells, and the settings that it leaves open."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from crossval.files.keys import read_keys, tidy_keys
from crossval.files.remarks import Remarks
from crossval.files.scenario import gather_keys
from crossval.files.schema import Real, Section, Whole, validate
from crossval.paper.radar import Target
from crossval.running.cell import Cell
from crossval.study.spec import changed_instance
from solvers.problem import InputError, Instance, Problem
from solvers.problem.arrays import array_name, fits, random_array, refuse_moving

PROPOSED, BEST = "MA SLP-OFDM", "MA decomposition"
RADAR, COMM, ZF = "Radar-only", "Comm-only", "MA ZF-OFDM"
FPA = ("FPA-dense", "FPA-random", "FPA-sparse")
VIRTUAL, UNIFORM_STARTS, DENSE_ZF = "FPA-virtual", "MA, dense and sparse starts", "FPA-dense ZF"
BORROWED_ZF = "ZF on MA's array"
OUR_ZF = DENSE_ZF, BORROWED_ZF
# Each scheme's solver, array and problem. The order fixes its colour.
SCHEMES = {
    PROPOSED: ("pdd-ao", "movable", Problem.ISAC),
    FPA[0]: ("pdd-ao", "dense", Problem.ISAC),
    BEST: ("decomposition", "movable", Problem.ISAC),
    FPA[1]: ("pdd-ao", "random", Problem.ISAC),
    FPA[2]: ("pdd-ao", "sparse", Problem.ISAC),
    ZF: ("zf", "movable", Problem.ISAC),
    RADAR: ("pdd-ao", "movable", Problem.RADAR),
    COMM: ("pdd-ao", "movable", Problem.COMM),
    VIRTUAL: ("pdd-ao", "virtual", Problem.ISAC),
    UNIFORM_STARTS: ("pdd-ao", "movable", Problem.ISAC),
    DENSE_ZF: ("zf", "dense", Problem.ISAC),
    BORROWED_ZF: ("zf", "movable", Problem.ISAC),
}
_OPTIONS = {
    UNIFORM_STARTS: {"start_array": "dense+sparse"},
    BORROWED_ZF: {"positions_from": "pdd-ao"},
}
USERS = (2, 4)
DETECTION_FRAME = {"ofdm.n_subcarriers": 16, "ofdm.n_symbols": 8}
SETTINGS_VERSION = 3
_QUICK = {
    "draws": 2,
    "figure_draws": 2,
    "sweep_draws": 1,
    "qos_db": [0.0, 6.0, 12.0],
    "n_tx": [4, 6, 8],
    "detection_trials": 100_000,
    "ser_frames": 200,
}
# Version 1 wrote these into every folder, so there they are no choice of the user's.
_FIRST_BINS = {"strong": (1, 0), "weak": (5, 2)}


class TargetEntry(Section):
    """Without `range_m`, a `delay_bin` sets the range. Without either, the range is fitted."""

    rcs_dbsm: Real = Field(ge=-200, le=200)
    delay_bin: Whole | None = Field(None, ge=0, le=10**6)
    doppler_bin: Whole | None = Field(None, ge=-(10**6), le=10**6)
    range_m: Real | None = Field(None, gt=0)
    angle_deg: Real | None = Field(None, ge=-90, le=90)

    def at(self, range_m: float | None) -> Target:
        bins = self.delay_bin or 0, self.doppler_bin or 0
        return Target(self.rcs_dbsm, *bins, range_m, self.angle_deg)

    def given_range_m(self, instance: Instance) -> float | None:
        if self.range_m is None and self.delay_bin is None:
            return None
        self.at(self.range_m).amplitude(instance)
        return self.at(self.range_m).distance_m(instance)


class Settings(Section):
    """`scenario` holds scenario keys that replace Table I's."""

    version: Whole = Field(2, ge=1, le=SETTINGS_VERSION)
    scenario: dict[str, Any] = {}
    first_seed: Whole = Field(0, ge=0, le=10**9)
    draws: Whole = Field(10, ge=1, le=1000)
    figure_draws: Whole = Field(100, ge=1, le=1000)
    sweep_draws: Whole = Field(10, ge=1, le=1000)
    qos_db: list[Real] = Field([0.0, 3.0, 6.0, 9.0, 12.0], min_length=2, max_length=100)
    n_tx: list[Annotated[Whole, Field(ge=2)]] = Field([4, 6, 8, 10], min_length=2, max_length=100)
    detection_trials: Whole = Field(400_000, ge=100, le=10**7)
    ser_frames: Whole = Field(2000, ge=1, le=10**6)
    strong: TargetEntry = TargetEntry.model_validate({"rcs_dbsm": 20})
    weak: TargetEntry = TargetEntry.model_validate({"rcs_dbsm": -5})

    def seeds(self, draws: int) -> range:
        return range(self.first_seed, self.first_seed + draws)

    def stored_keys(self, exclude_none: bool = False) -> dict[str, Any]:
        """The keys in the lowest version that can hold them, so that older releases open more."""
        keys = self.model_dump(exclude_none=exclude_none)
        if self.first_seed:
            return keys | {"version": 3}
        del keys["first_seed"]
        return keys | {"version": 2}


def load_settings(path: Path | None, quick: bool) -> Settings:
    keys = tidy_keys(read_keys(path), str(path)) if path else {}
    if path and isinstance(keys.get("scenario"), dict | str):
        keys["scenario"] = _plain_scenario(keys["scenario"], path)
    settings = validate(Settings, (_QUICK if quick else {}) | _with_figure_draws(keys), str(path))
    if {"users", "symbols"} & settings.scenario.keys():
        raise InputError(f"{path}: the experiments draw their own users and symbols")
    if "limits" in settings.scenario:
        raise InputError(f"{path}: the paper's experiments have no limits; use a study for those")
    for entry in (settings.strong, settings.weak):
        entry.given_range_m(changed_instance(settings.scenario, {}, str(path)))
    return settings


def stored_settings(keys: Any, source: str) -> Settings:
    """The settings in an output folder's manifest, of any version."""
    settings = validate(
        Settings, _with_figure_draws(keys) if isinstance(keys, dict) else keys, source
    )
    for name, bins in _FIRST_BINS.items() if settings.version == 1 else ():
        entry = getattr(settings, name)
        if (entry.delay_bin, entry.doppler_bin) == bins:
            free = entry.model_copy(update={"delay_bin": None, "doppler_bin": None})
            settings = settings.model_copy(update={name: free})
    return settings


def _with_figure_draws(keys: dict[str, Any]) -> dict[str, Any]:
    """A file that sets only `draws` asks for no more than that."""
    return (
        keys | {"figure_draws": keys.get("figure_draws", keys["draws"])}
        if "draws" in keys
        else keys
    )


def _plain_scenario(source: Any, path: Path) -> dict[str, Any]:
    """Keys that the manifest can hold, which a workspace's arrays are not."""
    keys = gather_keys(source, path.parent, Remarks())
    instance = changed_instance(keys, {}, f"{path}, scenario")
    refuse_moving(instance)
    if "symbols" in keys:
        offset = {"psk_offset_deg": instance.psk_offset_deg}
        keys["symbols"] = instance.symbols.tolist()
        keys["conventions"] = keys.get("conventions", {}) | offset
    return keys


def reductions(settings: Settings) -> list[str]:
    """How these settings differ from the full run's, in what --quick changes."""
    full = Settings.model_validate({})
    pairs = ((name, getattr(settings, name), getattr(full, name)) for name in _QUICK)
    return [f"{name} {ours} instead of {usual}" for name, ours, usual in pairs if ours != usual]


def experiment_cells(settings: Settings) -> list[Cell]:
    """Cells that two experiments share have one key, and so are solved once."""
    compared = (PROPOSED, UNIFORM_STARTS, BEST, *FPA, VIRTUAL, ZF)
    papers = PROPOSED, *FPA, RADAR, COMM, UNIFORM_STARTS
    usual, swept = settings.seeds(settings.draws), settings.seeds(settings.sweep_draws)
    many = settings.seeds(settings.figure_draws)
    further, beyond = many[settings.draws :], many[settings.sweep_draws :]
    more = {"comm.n_users": USERS[1]}
    plans: list[tuple[str, range, dict[str, Any], tuple[str, ...]]] = [
        ("base", usual, {}, (*papers, BEST, VIRTUAL, ZF)),
        ("more users", usual, more, (PROPOSED, UNIFORM_STARTS, BEST, VIRTUAL)),
        ("detection", usual, DETECTION_FRAME, (*papers, BEST, VIRTUAL, ZF)),
        # Where the paper gives single figures, we take many more draws.
        ("base", further, {}, (*papers, BEST, VIRTUAL)),
        ("more users", further, more, (PROPOSED, VIRTUAL)),
        ("detection", further, DETECTION_FRAME, (*papers, ZF)),
    ]
    plans += [
        ("qos", swept, {"comm.n_users": users, "comm.qos_db": qos}, compared)
        for users in USERS
        for qos in sorted(set(settings.qos_db))
    ]
    plans += [
        ("antennas", swept, {"array.n_tx": n}, (*compared, *OUR_ZF))
        for n in sorted(set(settings.n_tx))
    ]
    # ZF on a fixed array costs nothing, and its trend is small beside its scatter.
    plans += [
        ("antennas", beyond, {"array.n_tx": n}, (DENSE_ZF,)) for n in sorted(set(settings.n_tx))
    ]
    cells = []
    for experiment, seeds, changes, schemes in plans:
        for seed in seeds:
            keys = {"comm.n_users": USERS[0], **changes, "seed": seed}
            instance = changed_instance(settings.scenario, keys, "scenario")
            present = (name for name in schemes if name != VIRTUAL or fits(instance, "virtual"))
            cells += [_cell(instance, experiment, name) for name in present]
    return cells


def _cell(instance: Instance, experiment: str, scheme: str) -> Cell:
    solver, array, problem = SCHEMES[scheme]
    if experiment == "antennas" and array == "random":
        # A seed's own random arrays are nearly nested as n_tx grows.
        array = array_name(random_array(instance, instance.n_tx))
    options = _OPTIONS.get(scheme, {})
    tags = {
        "scheme": scheme,
        "experiment": experiment,
        "users": instance.n_users,
        "qos_db": instance.qos_db,
        "n_tx": instance.n_tx,
    }
    return Cell(
        instance, solver, array, problem, instance.seed, options, tags=tags, records_iterates=False
    )
