"""Words that engineers try in a config, and what sgmpi has in their place."""

import re
from collections.abc import Collection

# The guesses, without case or underscores; a key that tells the table; and the pointer, if it takes
# more than to name that key. The first row that fits counts.
_KEYS = (
    ("conductivity thermalconductivity k kappa lambda diffusivity permeability", "diffusion", ""),
    ("e modulus youngsmodulus youngmodulus elasticmodulus emodulus", "young", ""),
    ("nu poissonratio poissonsratio", "poisson", ""),
    ("f q heat heatsource heatgeneration load bodyforce gravity rhs", "source", ""),
    ("physics analysis type", "equation", ""),
    ("thickness plane equation", "subdomains", "it belongs in [problem], and holds everywhere"),
    ("shape shapes material materials", "subdomains", ""),
    ("t depth width", "thickness", ""),
    ("h htc alpha film filmcoefficient heattransfercoefficient", "coefficient", ""),
    ("tinf tambient ambienttemperature fluidtemperature", "ambient", ""),
    ("temperature t u displacement", "ambient", "give it as `value`, or for convection `ambient`"),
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
        "material conductivity diffusion young poisson e nu source",
        "hole",
        'give the shape a name, and its data in a [[region]] with subdomains = ["that name"]',
    ),
    ("depth length", "extrude", ""),
    ("thickness", "extrude", "give `extrude` for a solid, or problem.thickness for plane stress"),
    ("rectangle circle ellipse polygon hole", "extrude", "it belongs in [[geometry.shape]]"),
    ("shape shapes", "geometry", "write [[geometry.shape]]"),
    ("material materials", "geometry", "its data go in [problem], or for a part in [[region]]"),
    ("load loads support supports bc", "geometry", "write [[boundary]]"),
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
}
_FORMS = {
    "rectangle": "[[0, 0], [4, 2]]",
    "circle": "{centre = [0, 0], radius = 1}",
    "ellipse": "{centre = [0, 0], radii = [2, 1]}",
    "polygon": "[[0, 0], [4, 0], {at = [4, 2], fillet = 1}]",
    "z": "[0, 4]",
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


def for_value(squeezed: str, choices: Collection[str]) -> str | None:
    meant = (each for each in choices if squeezed in _VALUES.get(each, "").split())
    return next((f"did you mean '{each}'?" for each in meant), None)
