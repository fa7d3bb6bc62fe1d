"""The three kinds of certificate. Each has these members.

`scope` says which positions it holds for. `ratio(problem)` is the linear ISLR that it proves for
that problem, or 0. `uses_users` says whether any part of it depends on the users. `bound_ignores`
has the keys of `[limits]` that it does not use in full. `applied_to(instance, problem)` gives the
proof for that instance, or raises CertificateError. Nothing else decides whether a proof applies.
"""

from solvers.certificate.grid.record import GridCertificate
from solvers.certificate.rail.record import RailCertificate
from solvers.certificate.record import Certificate

AnyCertificate = Certificate | RailCertificate | GridCertificate
