"""The three kinds of certificate, and the limits that each leaves unused."""

from solvers.certificate.grid.record import GridCertificate
from solvers.certificate.rail.record import RailCertificate
from solvers.certificate.record import Certificate
from solvers.certificate.weighted import ignored_limits

OverAllPositions = RailCertificate | GridCertificate
AnyCertificate = Certificate | OverAllPositions


def bound_ignores(certificate: AnyCertificate) -> tuple[str, ...]:
    """The keys of `[limits]` that the certificate's bound does not use in full."""
    if isinstance(certificate, RailCertificate):
        return certificate.instance.limits_other_than()
    parts = (
        certificate.arrays.values() if isinstance(certificate, GridCertificate) else [certificate]
    )
    is_weighted = any(part.power_prices is not None for part in parts)
    return ignored_limits(certificate.instance, is_weighted=is_weighted)
