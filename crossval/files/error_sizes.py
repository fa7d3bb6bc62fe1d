"""The sizes of the errors under which a design is measured: a study's `[robustness]` section."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from crossval.defaults import (
    CHANNEL_ERRORS_DB,
    POSITION_ERRORS,
    ROBUSTNESS_TRIALS,
    TARGET_ERRORS_DEG,
)
from crossval.files.schema import Real, Section, Whole


def _as_list(sizes: Any) -> Any:
    if isinstance(sizes, np.ndarray | np.generic):
        return np.ravel(sizes).tolist()
    return list(sizes) if isinstance(sizes, list | tuple | range) else [sizes]


_Sizes = BeforeValidator(_as_list)
_Decibels = Annotated[float, Field(le=100, allow_inf_nan=True)]


class ErrorSizes(Section):
    """A channel error of -inf dB is no error."""

    position: Annotated[list[Annotated[Real, Field(ge=0, le=100)]], _Sizes] = [*POSITION_ERRORS]
    channel: Annotated[list[_Decibels], _Sizes] = [*CHANNEL_ERRORS_DB]
    target: Annotated[list[Annotated[Real, Field(ge=0, le=90)]], _Sizes] = [*TARGET_ERRORS_DEG]
    trials: Whole = Field(ROBUSTNESS_TRIALS, ge=1, le=100_000)
    seed: Whole | None = Field(None, ge=0, lt=2**53)

    def stored_keys(self) -> dict[str, Any]:
        """JSON has no infinity, so that size is kept as text."""
        channel = [size if np.isfinite(size) else str(size) for size in self.channel]
        return self.model_dump() | {"channel": channel}
