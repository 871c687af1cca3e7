"""What to tell the user of a step that could not be solved."""

from sgmpi.base.errors import describe
from sgmpi.config import schema
from sgmpi.model.case import Case

# Those of `[solver]` by which a user can make a solve fail.
_SETTINGS = ("max_iterations", "rtol", "petsc_options", "fallback")


def limit_of(error: BaseException) -> str:
    """The run's status. Only the text of an error travels between ranks."""
    return "memory" if "out of memory" in describe(error).lower() else "solver"


def advice(case: Case, limit: str) -> str:
    if limit == "memory":
        return "ask for a looser tolerance, or give the job more memory or more nodes"
    given, default = case.config.solver, schema.Solver()
    own = [key for key in _SETTINGS if getattr(given, key) != getattr(default, key)]
    remedies = [f"leave out solver.{key}" for key in own]
    if case.equation.traits.bends:
        causes = (
            "a very slender part, stiffnesses many orders of magnitude apart, a Poisson's ratio "
            "very near 0.5, or supports that barely hold the body"
        )
    else:
        causes = (
            "very thin parts, coefficients many orders of magnitude apart, or a negative "
            "reaction near a resonance"
        )
    remedies += ["ask for a looser tolerance", "make the model less extreme"]
    return f"the usual causes are {causes}: {', or '.join(remedies)}"
