"""On a first run, compiling some kernels on a core that would otherwise wait for the others."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module

from crossval.running.machine import checked_jobs
from crossval.running.process import Child, Receive, Send
from solvers.problem.kernel_cache import is_cached

# These do not need the sweep's kernel, which takes as long to compile as all of them together.
FOR_ONE_ARRAY = (
    "solvers.problem.islr",
    "solvers.problem.projection",
    "solvers.methods.decomposition.blocks",
    "solvers.certificate.boxes",
    "solvers.certificate.drops",
    "solvers.certificate.moments",
    "solvers.certificate.shifts",
)
# The solvers' processes have compiled the sweep by the time that the last two need it.
FOR_A_RUN = (
    "solvers.certificate.rail.radar.search",
    *FOR_ONE_ARRAY,
    "solvers.certificate.multipliers",
    "solvers.certificate.cuts",
)


@contextmanager
def compiling_ahead(modules: Iterable[str], jobs: int | None) -> Iterator[None]:
    """During the block, a child process puts the kernels of `modules` into the cache, in order."""
    missing = [name for name in modules if not is_cached(name)]
    child = Child(__name__) if missing and checked_jobs(jobs) > 1 else None
    try:
        if child:
            child.send(missing)
        yield
    finally:
        if child:
            child.kill()


def main(receive: Receive, reply: Send) -> None:
    """The child process of `compiling_ahead`."""
    for name in receive():
        import_module(name)
