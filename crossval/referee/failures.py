"""The sentence that says which constraints a design violates, and where."""

from crossval.referee.assessment import violations
from crossval.referee.constraints import constraints_of
from solvers.problem import FEASIBILITY_TOLERANCE, Design, Instance, Problem


def describe_violations(instance: Instance, design: Design, problem: Problem) -> str:
    """For an infeasible design: each violation's size, and then a sentence about each."""
    found = violations(instance, design, problem)
    violated = [c for c in constraints_of(instance) if found[c.name] > FEASIBILITY_TOLERANCE]
    amounts = ", ".join(f"{c.label} by {found[c.name]:.3g} {c.unit}" for c in violated)
    details = " ".join(c.sentence(instance, design, problem) for c in violated)
    return f"Infeasible: it violates {amounts} (tolerance {FEASIBILITY_TOLERANCE:g}). {details}"
