"""Each built-in solver's options. Kept apart so that they can be checked without loading it."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Options(BaseModel):
    """`positions_from` names a built-in solver whose final array is then held fixed."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    positions_from: str | None = None


class LocalOptions(Options):
    """`start_from` names a built-in solver whose design is the starting point."""

    start_from: str | None = None


class PddOptions(LocalOptions):
    """The paper's ϱ⁰, η⁰, c_ϱ and c_η in scaled units, and the stopping rules it leaves open.

    A `random` start is the scenario's random array, or with `start_draw` from 1 an independent one.
    """

    start_array: Literal[
        "dense+sparse+virtual+stretched",
        "dense+sparse+virtual",
        "dense+sparse",
        "dense",
        "sparse",
        "virtual",
        "random",
        "searched",
    ] = "dense+sparse+virtual+stretched"
    start_draw: int = Field(0, ge=0)
    penalty: float = Field(1.0, gt=0)
    residual_threshold: float = Field(0.3, gt=0)
    penalty_shrink: float = Field(0.6, gt=0, lt=1)
    threshold_shrink: float = Field(0.8, gt=0, lt=1)
    max_outer: int = Field(80, ge=1)
    max_inner: int = Field(300, ge=1)
    inner_tolerance: float = Field(1e-7, ge=0)
    residual_tolerance: float = Field(1e-4, ge=0)
    objective_tolerance: float = Field(2e-5, ge=0)
    mainlobe_floor: float = Field(1e-10, gt=0)


class DinkelbachOptions(LocalOptions):
    backend: Literal["scs", "clarabel"] = "scs"
    max_steps: int = Field(40, ge=1)
    tolerance_db: float = Field(5e-4, ge=0)


class SdrOptions(Options):
    backend: Literal["scs", "clarabel"] = "clarabel"


class IpoptOptions(LocalOptions):
    merge_classes: bool = True
    tolerance: float = Field(1e-7, gt=0)
    max_iterations: int = Field(500, ge=1)
