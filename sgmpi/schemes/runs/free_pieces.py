"""In words: the motions that no support holds, and that were taken out of the solution."""

from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.model import naming, supports
from sgmpi.model.case import Case

_MOST_NAMED = 3


def note(case: Case) -> dict[str, str]:
    """The root attribute `free`, if any piece floats."""
    problem, domain = case.problem, case.domain
    if not (problem and problem.floating):
        return {}
    is_solid, phrases = problem.equation.traits.bends, []
    for piece in list(problem.floating)[:_MOST_NAMED]:
        whole = "the body" if is_solid else "the domain"
        name = naming.piece(domain, piece) if domain.piece_count > 1 else whole
        phrases.append(
            f"{name} can {_motions(problem, piece)}" if is_solid else f"u can shift in {name}"
        )
    if (others := len(problem.floating) - _MOST_NAMED) > 0:
        phrases.append(f"{others} more can move")
    return {"free": "; ".join(phrases)}


def _motions(problem: BoundaryValueProblem, piece: int) -> str:
    free = supports.free_motions(problem, piece)
    assert free
    is_unheld = len(free.coefficients) == len(free.rigid) and not problem.domain.is_axisymmetric
    return "slide and rotate in every way" if is_unheld else free.in_words
