"""What to tell the user of a step that could not be solved."""

from sgmpi.base.errors import describe
from sgmpi.config import schema
from sgmpi.model.case import Case


def limit_of(error: BaseException) -> str:
    """The run's status. Only the text of an error travels between ranks."""
    return "memory" if "out of memory" in describe(error).lower() else "solver"


def advice(case: Case, limit: str) -> str:
    if limit == "memory":
        return "ask for a looser tolerance, or give the job more memory or more nodes"
    solver = case.config.solver
    own = [key for key in ("max_iterations", "rtol") if schema.is_given(getattr(solver, key))]
    own += ["petsc_options"] * bool(solver.petsc_options)
    own += ["fallback"] * (not solver.fallback)
    remedies = [f"leave out solver.{key}" for key in own]
    if case.equation.traits.bends:
        causes = (
            "a very slender part, stiffnesses many orders of magnitude apart, a Poisson's ratio "
            "very near 0.5, or supports that barely hold the body"
        )
    else:
        causes = (
            "very thin patches, coefficients many orders of magnitude apart, or a negative "
            "reaction near a resonance"
        )
    remedies += ["ask for a looser tolerance", "make the model less extreme"]
    return f"the usual causes are {causes}: {', or '.join(remedies)}"
