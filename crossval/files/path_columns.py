"""The columns that describe a path, in a CSV table and in a MATLAB struct alike."""

import cmath
import math
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from crossval.files.remarks import Remarks
from solvers.problem import InputError

_GAINS = (("gain",), ("gain_re", "gain_im"), ("power_db", "phase_deg"))
_DELAYS = {"delay_s": 1.0, "delay_ns": 1e-9}
KNOWN = {"user", "angle_deg", *_DELAYS, *(name for names in _GAINS for name in names)}
EXPECTED = (
    "user, gain (complex; or gain_re and gain_im, or power_db and phase_deg), delay_s (or "
    "delay_ns), angle_deg"
)
_ELEVATION = re.compile(r"elev|zenith|zod|theta_t|(^|_)el($|_)")
_PER_USER = re.compile(r"qos|noise")
# Words in the name of a column that tells whole channels apart, and of one that describes a path.
_OF_A_CHANNEL = re.compile(
    r"snap|draw|trial|reali[sz]|sample|scene|scenario|seed|episode|epoch|batch|frame|slot|monte|"
    r"(^|_)(drop|run|iter|rep|step|mc|bs|tx|time(stamp|step)?$|time_(id|ind|step))"
)
_OF_A_PATH = re.compile(
    r"path|ray|tap|clust|mpc|los|bounc|refl|interact|doppler|elev|zenith|azim|[az]o[ad]|theta|phi|"
    r"dist|len|loss|pow|gain|delay|toa|phase|pol|note|comment|remark|"
    r"(^|_)(l|el|az|id|idx|index|type|kind|order|deg|rad|db|dbm|hz|m|ns)$"
)


@dataclass(frozen=True)
class PathColumns:
    gain: tuple[str, ...]
    delay: str

    @property
    def names(self) -> list[str]:
        return [*self.gain, self.delay, "angle_deg"]

    def entry(self, values: Mapping[str, complex]) -> dict[str, Any]:
        """One path of a scenario's `users`, from its value in each column."""
        gain = complex(values[self.gain[0]])
        if self.gain == _GAINS[1]:
            gain = complex(gain.real, values["gain_im"].real)
        elif self.gain == _GAINS[2]:
            phase = math.radians(values["phase_deg"].real)
            gain = cmath.rect(10 ** (min(gain.real, 600) / 20), phase)
        delay = values[self.delay].real * _DELAYS[self.delay]
        angle = values["angle_deg"].real
        return {"gain": [gain.real, gain.imag], "delay_s": delay, "angle_deg": angle}


def path_columns(
    header: Sequence[str], where: str, remarks: Remarks, *, numbered: bool = True
) -> PathColumns:
    """The columns to use. Any other is remarked on. `numbered` requires the column `user`."""
    if repeated := [name for name in KNOWN if header.count(name) > 1]:
        raise InputError(f"{where}: the column {repeated[0]} appears twice")
    gains = [names for names in _GAINS if set(names) <= set(header)]
    if gains[1:] and gains[0] == _GAINS[0]:  # beside its two parts, `gain` is just a magnitude
        gains = gains[1:]
    delays = [name for name in _DELAYS if name in header]
    if len(gains) > 1 or len(delays) > 1:
        raise InputError(f"{where}: gain or delay is given in two ways; keep one")
    if not (gains and delays and "angle_deg" in header and ("user" in header or not numbered)):
        raise InputError(f"{where}: found the columns {', '.join(header)}; expected {EXPECTED}")
    columns = PathColumns(gains[0], delays[0])
    if gains[0] == _GAINS[0] and "phase_deg" in header:
        raise InputError(f"{where}: gain is complex, so it takes no phase_deg; expected {EXPECTED}")
    for name in (name for name in header if name and name not in ("user", *columns.names)):
        ignored = f"{where}: the column {name} was ignored"
        if _ELEVATION.search(name):
            remarks.warn(
                f"{ignored}, though elevation changes the angle that the rail sees. If angle_deg "
                "is an azimuth from broadside, replace it by asind(sind(azimuth) * "
                "cosd(elevation)); for a zenith angle, use sind(zenith) in place of the cosine."
            )
        elif _PER_USER.search(name):
            remarks.warn(f"{ignored}. List one value a user in comm.qos_db or comm.noise_dbm.")
        elif f"{ignored}." not in remarks.notes:
            remarks.note(f"{ignored}.")
    return columns


def divides_channels(name: str, users: Sequence[Hashable], values: Sequence[Hashable]) -> bool:
    """Whether a further column seems to sort the paths into several channels, such as snapshots.

    `users` and `values` have one entry a path. A column whose name we do not know is judged by its
    values: it must form several groups of paths, of which one reaches every user.
    """
    if len(set(zip(users, values, strict=True))) == len(set(users)):
        return False
    if _OF_A_CHANNEL.search(name):
        return True
    if not name or _OF_A_PATH.search(name):
        return False
    groups: dict[Hashable, list[Hashable]] = {}
    for user, value in zip(users, values, strict=True):
        groups.setdefault(value, []).append(user)
    shared = [set(group) for group in groups.values() if len(group) > 1]
    return len(shared) > 1 and set(users) in shared
