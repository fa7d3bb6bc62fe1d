"""The hardware and library versions that results were obtained with."""

import os
import platform
import re
from importlib import metadata
from pathlib import Path

from solvers.problem import InputError

_LIBRARIES = (
    "isac-crossval",
    "numpy",
    "scipy",
    "numba",
    "cvxpy",
    "scs",
    "clarabel",
    "casadi",
    "pandas",
)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def checked_jobs(jobs: int | None) -> int:
    """How many workers to use; one a core by default."""
    if jobs is not None and not 1 <= jobs <= 1024:
        raise InputError(f"jobs must be from 1 to 1024, not {jobs}")
    return jobs or usable_cores()


def describe_machine() -> dict[str, str]:
    """Hardware and versions, without host or user names."""
    versions = [f"Python {platform.python_version()}"]
    for name in _LIBRARIES:
        try:
            versions.append(f"{name} {metadata.version(name)}")
        except metadata.PackageNotFoundError:
            continue
    cpu_info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpu_info.read_text()) if cpu_info.exists() else None
    processor = model[1] if model else platform.processor() or "unknown processor"
    hardware = f"{processor}, {usable_cores()} cores, {platform.system()} {platform.machine()}"
    return {"hardware": hardware, "versions": ", ".join(versions)}
