"""Re-checking a certificate over a grid: screen every array again, and check the survivors."""

from collections.abc import Callable
from dataclasses import replace

from solvers.certificate.check import Workers, check
from solvers.certificate.grid.record import GridCertificate, Steps, has_listable_grid
from solvers.certificate.record import Certificate, CertificateError
from solvers.positions.grid import GridScreen, all_arrays, positions_of
from solvers.problem import Array, Problem


def check_grid(
    certificate: GridCertificate, pool: Workers, progress: Callable[[str], None]
) -> None:
    """Raise CertificateError unless `certificate.islr` is proven on every array."""
    if not certificate.islr > 0:
        return
    require_grid(certificate)
    progress("Screening the arrays")
    instance = certificate.instance
    survivors = GridScreen(instance).below(all_arrays(instance), certificate.islr).steps
    for done, own in enumerate(proofs_for(certificate, survivors).values()):
        check(own, pool.slots(), lambda _: None)
        progress(f"Checked {done + 1:,} of {len(survivors):,} arrays")


def require_grid(certificate: GridCertificate) -> None:
    if not has_listable_grid(certificate.instance):
        raise CertificateError("no proof over a grid exists for such an instance")


def proofs_for(certificate: GridCertificate, arrays: Array) -> dict[Steps, Certificate]:
    """The stored certificate of each of `arrays` (count, n_tx). Each must state the whole bound."""
    instance, found = certificate.instance, {}
    for array in arrays:
        steps, positions = tuple(array.tolist()), positions_of(instance, array)
        own = certificate.arrays.get(steps)
        if own is None or not own.islr >= certificate.islr:
            raise CertificateError(
                f"the stated bound is not proven at the positions {positions.tolist()}"
            )
        if own.cover is not None and certificate.problem is Problem.RADAR:
            raise CertificateError("it uses the users, so it does not hold for the radar problem")
        found[steps] = replace(own, instance=instance, positions=positions)
    return found
