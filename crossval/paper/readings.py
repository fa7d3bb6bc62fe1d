"""The choices that the paper leaves open. One set of them gives every verdict."""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from crossval.paper.detection import REFITTED
from crossval.paper.experiments import BEST, BORROWED_ZF, DENSE_ZF, PROPOSED, UNIFORM_STARTS, ZF
from crossval.paper.measurements import ZF_AT_QOS, Measurements

MAIN, UNIFORM_START = "main", "PDD-AO starts from the dense and sparse arrays only"
EXPLORATORY_SIGN = "†"
_START, _NEARER = "the starting array", "the strong target is at the far-field limit"


class Role(StrEnum):
    """What a set of readings is used for."""

    MAIN = "gives the verdict"
    OPEN = "the paper leaves it open"
    IN_PAPER = "the paper also states it"
    EXPLORATORY = "exploratory"


@dataclass(frozen=True)
class Readings:
    """One choice for everything that is open. `setting` is what differs from the main set.

    `geometry` names the targets' places. `ma`, `zf` and `zf_for_ser` name the schemes that stand
    for the paper's. Radar-only and Comm-only are yardsticks, so they never change.
    `is_between_bins` takes the peak sidelobes from the continuous response.
    """

    name: str
    role: Role
    setting: str
    geometry: str
    is_fitted: bool
    ma: str = PROPOSED
    zf: str = ZF
    zf_for_ser: str = ZF
    is_between_bins: bool = False

    @property
    def label(self) -> str:
        return self.name + f" {EXPLORATORY_SIGN}" * (self.role is Role.EXPLORATORY)


def sets_of_readings(data: Measurements) -> list[Readings]:
    """The main set, and then sets that each change one of its choices."""
    first, *nearer = data.geometries
    main = Readings(MAIN, Role.MAIN, "", first.name, first.is_fitted)
    aside = [where.name for where in data.side_geometries]
    fitted = [where.name for where in data.geometries + data.side_geometries if where.is_fitted]

    def other(name: str, role: Role, setting: str, **changes: Any) -> Readings:
        is_fitted = changes.get("geometry", first.name) in fitted
        named = replace(main, name=name, role=role, setting=setting, is_fitted=is_fitted)
        return replace(named, **changes)

    # The range is fitted to MA's own designs, so other designs need their own fit.
    refitted = REFITTED if REFITTED in aside else first.name
    return [
        main,
        other(UNIFORM_START, Role.OPEN, _START, ma=UNIFORM_STARTS, geometry=refitted),
        other("our position search replaces PDD-AO", Role.OPEN, "the solver", ma=BEST),
        *(other(_NEARER, Role.OPEN, "the targets' ranges", geometry=g.name) for g in nearer),
        other("ZF is scaled to the QoS", Role.IN_PAPER, "ZF's scaling", zf_for_ser=ZF_AT_QOS),
        other("ZF uses the dense array", Role.EXPLORATORY, "ZF's array", zf=DENSE_ZF),
        other("ZF uses MA's array", Role.EXPLORATORY, "ZF's array", zf=BORROWED_ZF),
        other("sidelobes count between the bins", Role.EXPLORATORY, "bins", is_between_bins=True),
        *(
            other(name, Role.EXPLORATORY, "the targets' places", geometry=name)
            for name in aside
            if name != REFITTED
        ),
    ]
