"""Words that engineers try in a config, and what sgmpi has in their place."""

import re
from collections.abc import Collection

# The guesses, without case or underscores; a key that tells the table; and the pointer, if it takes
# more than to name that key. The first row that fits counts.
_KEYS = (
    ("conductivity thermalconductivity k kappa lambda diffusivity permeability", "diffusion", ""),
    ("e modulus youngsmodulus youngmodulus elasticmodulus emodulus", "young", ""),
    ("nu poissonratio poissonsratio", "poisson", ""),
    (
        "alpha cte thermalexpansion expansioncoefficient coefficientofthermalexpansion",
        "expansion",
        "",
    ),
    (
        "tref t0 reftemperature stressfreetemperature initialtemperature",
        "reference_temperature",
        "",
    ),
    ("temp deltat dt temperaturechange", "temperature", ""),
    ("rho massdensity mass", "density", ""),
    ("axisymmetry axisym axis rotationalsymmetry cylindrical", "axisymmetric", ""),
    ("mode nmodes nummodes modal eigenvalues eigenmodes frequencies", "modes", ""),
    (
        "heat thermal",
        "modes",
        "give `source` for a heat source, or a [heat] table for thermal stress",
    ),
    ("f q heat heatsource heatgeneration load bodyforce gravity rhs", "source", ""),
    ("physics analysis type", "equation", ""),
    (
        "thickness plane equation axisymmetric modes",
        "subdomains",
        "it belongs in [problem], and holds everywhere",
    ),
    (
        "expansion alpha cte referencetemperature density young poisson axisymmetric",
        "boundary",
        "it belongs in [problem]",
    ),
    ("thermal temperature conduction", "geometry", "give problem.temperature, or a [heat] table"),
    ("modes modal eigenvalues vibration", "geometry", "give their number, as problem.modes"),
    ("number index modenumber", "mode", ""),
    ("about centre center origin", "mode", "give the point as `at`"),
    ("shape shapes material materials", "subdomains", ""),
    ("t", "thickness", "did you mean 'thickness' or 'temperature'?"),
    ("depth width", "thickness", ""),
    ("h htc alpha film filmcoefficient heattransfercoefficient", "coefficient", ""),
    ("tinf tambient ambienttemperature fluidtemperature", "ambient", ""),
    (
        "temperature t",
        "ambient",
        "give it as `value`, or for convection `ambient`; for thermal stress, in [[heat.boundary]]",
    ),
    ("u displacement", "ambient", "give it as `value`"),
    ("flux heatflux", "ambient", 'write type = "neumann", with the inflow as `value`'),
    ("force load", "ambient", 'write type = "force", with the total force as `value`'),
    ("pressure traction", "ambient", "that is a `type`; its size is the `value`"),
    ("insulated symmetry convection", "ambient", "that is a `type`"),
    ("default others remaining all", "rest", ""),
    ("edge edges face faces name names boundary", "sides", ""),
    ("center origin middle", "centre", ""),
    ("at position", "radius", "did you mean 'centre'?"),
    ("r radii", "radius", ""),
    ("d diameter", "radius", "give `radius`, which is half of it"),
    ("r radius diameter axes semiaxes a b", "angle", "give `radii`, the two half axes"),
    ("rotation rotate", "angle", ""),
    (
        "r radius round",
        "fillet",
        "`fillet` rounds a corner; `centre` or `through` make an arc of the edge that ends here",
    ),
    ("point xy x y position", "fillet", "give the point as at = [x, y]"),
    (
        "centre center radius diameter r disk disc",
        "circle",
        "a circle is written circle = {centre = [0, 0], radius = 1}",
    ),
    (
        "box rect square width height size corners",
        "rectangle",
        "a rectangle is written by two corners, as rectangle = [[0, 0], [4, 2]]",
    ),
    ("points vertices outline polyline triangle", "polygon", ""),
    ("fillet", "polygon", "it belongs to a polygon's point, as {at = [4, 2], fillet = 1}"),
    ("type kind", "polygon", "the key tells the kind: rectangle, circle, ellipse or polygon"),
    ("cut subtract void remove", "hole", ""),
    ("extrude depth thickness", "hole", "give z = [low, high] here, or extrude in [geometry]"),
    (
        "material conductivity diffusion young poisson e nu source density expansion temperature",
        "hole",
        'give the shape a name, and its data in a [[region]] with subdomains = ["that name"]',
    ),
    ("depth length", "extrude", ""),
    ("thickness", "extrude", "give `extrude` for a solid, or problem.thickness for plane stress"),
    ("axisymmetric axisymmetry axis", "extrude", "write axisymmetric = true in [problem]"),
    ("rectangle circle ellipse polygon hole", "extrude", "it belongs in [[geometry.shape]]"),
    ("shape shapes", "geometry", "write [[geometry.shape]]"),
    ("material materials", "geometry", "its data go in [problem], or for a part in [[region]]"),
    ("load loads support supports bc", "geometry", "write [[boundary]]"),
    ("quantile percentile percentiles", "quantiles", "give `quantiles`, as in [0.05, 0.95]"),
    ("threshold limit exceeds exceed exceedance probability greater", "above", ""),
    ("below", "above", "give `above`; the probability of staying below is 1 less that"),
    (
        "uncertain uncertainty uq random distributions stochastic variables",
        "geometry",
        'give them in [parameters], as k = {distribution = "uniform", min = 1, max = 2}',
    ),
    (
        "samples nsamples montecarlo",
        "parameter_level",
        "there is no sampling to set: give a tolerance for the statistics",
    ),
)
# The same for the table of an uncertain parameter.
_OF_DISTRIBUTIONS = (
    ("sigma sd stdev stddev dev deviation standarddeviation scale s", "std", ""),
    ("variance var", "std", "give `std`, its square root"),
    ("cov cv coefficientofvariation", "std", "give `std`, which is that times the mean"),
    ("mu average avg nominal loc value m", "mean", ""),
    ("min max low high lower upper bounds range", "std", "for bounds, take a beta distribution"),
    ("a p", "alpha", ""),
    ("b q", "beta", ""),
    ("low lower lo minimum from start left a lb", "min", ""),
    ("high upper hi maximum to end right b ub", "max", ""),
    ("peak likely mostlikely nominal centre center c", "mode", ""),
    ("range bounds interval limits", "min", "give its ends as `min` and `max`"),
)
_VALUES = {
    "dirichlet": "fixed clamped temperature displacement held",
    "insulated": "adiabatic isolated",
    "neumann": "flux heatflux",
    "convection": "convective film",
    "traction": "free stress",
    "force": "load reaction",
    "symmetry": "roller sliding frictionless",
    "diffusion": "heat thermal conduction poisson laplace",
    "elasticity": "stress structural mechanical solid",
    "mean": "average",
    "flux": "heatflow heatflux",
    "moment": "torque",
    "frequency": "eigenfrequency naturalfrequency mode",
    "uniform": "rectangular flat interval range",
    "beta": "pert truncatednormal truncnormal truncnorm",
}
# Values that stand for another key: the guesses, a choice that tells the key, and the pointer.
_OTHER_KEYS = (
    ("axisymmetric axisymmetry axisym", "strain", "write axisymmetric = true in place of `plane`"),
    (
        "modal modes vibration frequency eigenvalue eigenvalues",
        "elasticity",
        "keep the equation, and give the number of `modes`",
    ),
    (
        "thermoelastic thermoelasticity thermalstress thermomechanical",
        "elasticity",
        'write "elasticity", with `expansion`, and `temperature` or a [heat] table',
    ),
    ("axis axisymmetric", "dirichlet", "with problem.axisymmetric, the axis needs no condition"),
)
_FORMS = {
    "rectangle": "[[0, 0], [4, 2]]",
    "circle": "{centre = [0, 0], radius = 1}",
    "ellipse": "{centre = [0, 0], radii = [2, 1]}",
    "polygon": "[[0, 0], [4, 0], {at = [4, 2], fillet = 1}]",
    "z": "[0, 4]",
    "quantiles": "[0.05, 0.95]",
    "sides": '["inlet", 3]',
    "subdomains": '["steel"]',
}


def example(key: str) -> str:
    """How a key is written, to follow a message about a value of the wrong kind."""
    name = re.sub(r"\[\d+\]", "", key).rpartition(".")[2]
    return f"; write it as in {name} = {_FORMS[name]}" if name in _FORMS else ""


def for_key(name: str, keys: Collection[str]) -> str | None:
    """A pointer for an unknown key of a table that has these keys."""
    squeezed = re.sub(r"[-_\s']", "", name.lower())
    for guesses, key, pointer in _KEYS:
        if key in keys and squeezed in guesses.split() and squeezed not in keys:
            return pointer or f"did you mean '{key}'?"
    return None


def means_distribution(name: str) -> bool:
    return name.lower() in ("type", "kind", "dist", "distr", "law", "pdf")


def for_distribution(name: str, kind: str, keys: Collection[str]) -> str | None:
    """A pointer for an unknown key of a distribution that takes these keys."""
    squeezed = re.sub(r"[-_\s']", "", name.lower())
    if squeezed in keys:
        return f"did you mean '{squeezed}'?"
    if kind == "lognormal" and squeezed in ("mu", "sigma", "median", "scale", "s"):
        return "they are those of the parameter itself, not of its logarithm"
    rows = (row for row in _OF_DISTRIBUTIONS if row[1] in keys and squeezed in row[0].split())
    return next((pointer or f"did you mean '{key}'?" for _, key, pointer in rows), None)


def for_value(squeezed: str, choices: Collection[str]) -> str | None:
    for guesses, choice, pointer in _OTHER_KEYS:
        if choice in choices and squeezed in guesses.split():
            return pointer
    meant = (each for each in choices if squeezed in _VALUES.get(each, "").split())
    return next((f"did you mean '{each}'?" for each in meant), None)
