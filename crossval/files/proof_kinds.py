"""The table of the kinds of proof."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from crossval.files import certificate_forms as forms
from solvers.certificate.grid.record import GridCertificate, has_listable_grid
from solvers.certificate.kinds import AnyCertificate
from solvers.certificate.rail.record import RailCertificate
from solvers.certificate.record import Certificate
from solvers.problem import Instance


@dataclass(frozen=True, kw_only=True)
class Kind:
    """`prover`, `check` and `witness` only name their functions, because each loads kernels."""

    record: type[AnyCertificate]
    subject: str
    accepts: Callable[[Instance], bool] = lambda _: True
    mark: str  # a key that only this kind's files have
    keys: Callable[[Any], dict[str, Any]]
    read: Callable[[dict[str, Any], Instance], AnyCertificate]
    prover: str
    check: str
    witness: str
    is_checked_on_a_cluster: bool = False


KINDS = (
    Kind(
        record=Certificate,
        subject="fixed positions",
        mark="cover",
        keys=forms.fixed_keys,
        read=forms.read_fixed,
        prover="crossval.proofs.fixed_positions:FixedProof.prove",
        check="solvers.certificate.check:check_fixed",
        witness="crossval.witness.fixed_positions:expand_fixed",
    ),
    Kind(
        record=GridCertificate,
        subject="a rail with steps",
        accepts=has_listable_grid,
        mark="arrays",
        keys=forms.grid_keys,
        read=forms.read_grid,
        prover="crossval.proofs.grid:GridProof.prove",
        check="solvers.certificate.grid.check:check_grid",
        witness="crossval.witness.grid:expand_grid",
    ),
    Kind(
        record=RailCertificate,
        subject="a rail without steps",
        mark="radar",
        keys=forms.rail_keys,
        read=forms.read_rail,
        prover="crossval.proofs.limited_rail:prove_over_rail",
        check="solvers.certificate.rail.check:check_rail",
        witness="crossval.witness.all_positions:expand_all_positions",
        is_checked_on_a_cluster=True,
    ),
)


def kind_for(instance: Instance, scope: str) -> Kind:
    """The first kind of this scope that accepts the instance."""
    return next(kind for kind in KINDS if kind.record.scope == scope and kind.accepts(instance))


def kind_of(certificate: AnyCertificate) -> Kind:
    return next(kind for kind in KINDS if type(certificate) is kind.record)
