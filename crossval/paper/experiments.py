"""The paper's experiments as cells, and the settings that it leaves open."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from crossval.files.keys import read_keys, tidy_keys
from crossval.files.remarks import Remarks
from crossval.files.scenario import gather_keys
from crossval.files.schema import Real, Section, Whole, validate
from crossval.paper.radar import Target
from crossval.study.cell import Cell
from crossval.study.spec import changed_instance
from solvers.problem import InputError, Problem
from solvers.problem.arrays import refuse_moving

PROPOSED, BEST = "MA SLP-OFDM", "MA decomposition"
RADAR, COMM, ZF = "Radar-only", "Comm-only", "MA ZF-OFDM"
FPA = ("FPA-dense", "FPA-random", "FPA-sparse")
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
}
USERS = (2, 4)
DETECTION_FRAME = {"ofdm.n_subcarriers": 16, "ofdm.n_symbols": 8}
_QUICK = {
    "draws": 2,
    "sweep_draws": 1,
    "qos_db": [0.0, 6.0, 12.0],
    "n_tx": [4, 6, 8],
    "detection_trials": 100_000,
    "ser_frames": 200,
}


class TargetEntry(Section):
    rcs_dbsm: Real = Field(ge=-200, le=200)
    delay_bin: Whole = Field(ge=0, le=10**6)
    doppler_bin: Whole = Field(ge=-(10**6), le=10**6)
    range_m: Real | None = Field(None, gt=0)
    angle_deg: Real | None = Field(None, ge=-90, le=90)

    def target(self) -> Target:
        return Target(**self.model_dump())


class Settings(Section):
    """`scenario` holds scenario keys that replace Table I's."""

    version: Whole = Field(1, ge=1, le=1)
    scenario: dict[str, Any] = {}
    draws: Whole = Field(10, ge=1, le=1000)
    sweep_draws: Whole = Field(5, ge=1, le=1000)
    qos_db: list[Real] = Field([0.0, 3.0, 6.0, 9.0, 12.0], min_length=2, max_length=100)
    n_tx: list[Annotated[Whole, Field(ge=2)]] = Field([4, 6, 8, 10], min_length=2, max_length=100)
    detection_trials: Whole = Field(400_000, ge=100, le=10**7)
    ser_frames: Whole = Field(2000, ge=1, le=10**6)
    strong: TargetEntry = TargetEntry.model_validate(
        {"rcs_dbsm": 20, "delay_bin": 1, "doppler_bin": 0}
    )
    weak: TargetEntry = TargetEntry.model_validate(
        {"rcs_dbsm": -5, "delay_bin": 5, "doppler_bin": 2}
    )


def load_settings(path: Path | None, quick: bool) -> Settings:
    keys = tidy_keys(read_keys(path), str(path)) if path else {}
    if path and isinstance(keys.get("scenario"), dict | str):
        keys["scenario"] = _plain_scenario(keys["scenario"], path)
    settings = validate(Settings, (_QUICK if quick else {}) | keys, str(path))
    if {"users", "symbols"} & settings.scenario.keys():
        raise InputError(f"{path}: the experiments draw their own users and symbols")
    for entry in (settings.strong, settings.weak):
        entry.target().amplitude(changed_instance(settings.scenario, {}, str(path)))
    return settings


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
    compared = (PROPOSED, BEST, *FPA, ZF)
    plans: list[tuple[str, int, dict[str, Any], tuple[str, ...]]] = [
        ("base", settings.draws, {}, tuple(SCHEMES)),
        ("more users", settings.draws, {"comm.n_users": USERS[1]}, (PROPOSED, BEST)),
        ("detection", settings.draws, DETECTION_FRAME, tuple(SCHEMES)),
    ]
    plans += [
        ("qos", settings.sweep_draws, {"comm.n_users": users, "comm.qos_db": qos}, compared)
        for users in USERS
        for qos in sorted(set(settings.qos_db))
    ]
    plans += [
        ("antennas", settings.sweep_draws, {"array.n_tx": n}, compared)
        for n in sorted(set(settings.n_tx))
    ]
    cells = []
    for experiment, draws, changes, schemes in plans:
        for seed in range(draws):
            keys = {"comm.n_users": USERS[0], **changes, "seed": seed}
            instance = changed_instance(settings.scenario, keys, "scenario")
            tags = {
                "experiment": experiment,
                "users": instance.n_users,
                "qos_db": instance.qos_db,
                "n_tx": instance.n_tx,
            }
            cells += [
                Cell(instance, *SCHEMES[name], seed, tags={"scheme": name, **tags})
                for name in schemes
            ]
    return cells
