"""Each built-in solver's options. Kept apart so that they can be checked without loading it."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Options(BaseModel):
    """What every built-in solver takes."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    positions_from: str | None = Field(
        None, description="Hold the antennas at the final positions of this built-in solver."
    )


class LocalOptions(Options):
    """What the solvers take that improve a starting point."""

    start_from: str | None = Field(None, description="Start from this built-in solver's design.")


class PddOptions(LocalOptions):
    """The paper's parameters in scaled units, and the stopping rules that it leaves open."""

    start_array: Literal[
        "dense+sparse+virtual+stretched",
        "dense+sparse+virtual",
        "dense+sparse",
        "dense",
        "sparse",
        "virtual",
        "random",
        "searched",
    ] = Field(
        "dense+sparse+virtual+stretched",
        description="Where movable antennas start. With several arrays, the best run is kept.",
    )
    start_draw: int = Field(
        0, ge=0, description="Which random array to start from. 0 is the scenario's own."
    )
    penalty: float = Field(1.0, gt=0, description="The first penalty parameter, the paper's rho.")
    residual_threshold: float = Field(
        0.3, gt=0, description="The first threshold on the constraints' residual, the paper's eta."
    )
    penalty_shrink: float = Field(
        0.6, gt=0, lt=1, description="The factor that shrinks the penalty parameter."
    )
    threshold_shrink: float = Field(
        0.8, gt=0, lt=1, description="The factor that shrinks the residual's threshold."
    )
    max_outer: int = Field(80, ge=1, description="The most outer iterations.")
    max_inner: int = Field(300, ge=1, description="The most steps in one outer iteration.")
    inner_tolerance: float = Field(
        1e-7, ge=0, description="An inner loop ends once its steps gain less than this share."
    )
    residual_tolerance: float = Field(
        1e-4, ge=0, description="To stop, the constraints' residual must be at most this."
    )
    objective_tolerance: float = Field(
        2e-5, ge=0, description="To stop, the objective must change by at most this share."
    )
    mainlobe_floor: float = Field(
        1e-10, gt=0, description="A step is refused if it leaves less energy in the mainlobe."
    )


class DinkelbachOptions(LocalOptions):
    backend: Literal["scs", "clarabel"] = Field("scs", description="The cone solver.")
    max_steps: int = Field(40, ge=1, description="The most cone programs to solve.")
    tolerance_db: float = Field(
        5e-4, ge=0, description="The solver stops once its steps gain at most this many dB."
    )


class SdrOptions(Options):
    backend: Literal["scs", "clarabel"] = Field("clarabel", description="The cone solver.")


class IpoptOptions(LocalOptions):
    merge_classes: bool = Field(
        True, description="Give equivalent resource elements one shared set of variables."
    )
    tolerance: float = Field(1e-7, gt=0, description="IPOPT's own tolerance.")
    max_iterations: int = Field(500, ge=1, description="The most iterations of IPOPT.")
