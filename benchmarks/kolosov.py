"""Exact plane elastic fields as formulas, from Kolosov's complex potentials."""

import cmath
import math
from collections.abc import Sequence

from scipy.optimize import brentq

Powers = Sequence[tuple[complex, float]]
"""Σ c·z^n, as pairs (c, n)."""


def displacement(phi: Powers, psi: Powers, nu: float) -> list[str]:
    """From Kolosov's potentials: 2μ·(ux + i·uy) = κ·φ − z·conj(φ') − conj(ψ), with κ = 3 − 4ν."""
    terms = [((3 - 4 * nu) * c, n, n) for c, n in phi]  # c·r^n·exp(i·m·θ), as (c, n, m)
    terms += [(-n * c.conjugate(), n, 2 - n) for c, n in phi]
    terms += [(-c.conjugate(), n, -n) for c, n in psi]
    return [_real_part(terms), _real_part(terms, -1j)]


def tractions(phi: Powers, psi: Powers) -> tuple[list[str], list[str]]:
    """σ·ex and σ·ey, from σxx + σyy = 4·Re φ' and σyy − σxx + 2i·σxy = 2·(conj(z)·φ'' + ψ')."""
    mean = _real_part([(2 * n * c, n - 1, n - 1) for c, n in phi])
    terms = [(n * (n - 1) * c, n - 1, n - 3) for c, n in phi if n != 1]
    terms += [(n * c, n - 1, n - 1) for c, n in psi]
    half, shear = _real_part(terms), _real_part(terms, -1j)
    return [f"{mean} - ({half})", shear], [shear, f"{mean} + {half}"]


def _real_part(terms: Sequence[tuple[complex, float, float]], factor: complex = 1) -> str:
    """The formula of Re(factor·Σ c·r^n·exp(i·m·θ)), for terms (c, n, m)."""
    return " + ".join(
        f"{abs(c)}*hypot(x, y)**({n})*cos({m}*atan2(y, x) + {cmath.phase(factor * c)})"
        for c, n, m in terms
    )


def williams(nu: float) -> tuple[Powers, Powers]:
    """The potentials where a clamp along x meets a free side along y."""
    kappa = 3 - 4 * nu
    power = brentq(lambda n: abs(cmath.exp(1j * math.pi * n) + kappa) - 2 * n, 0.3, 1)
    a = cmath.exp(-0.5j * cmath.phase(cmath.exp(1j * math.pi * power) + kappa))
    return [(a, power)], [(kappa * a.conjugate() - power * a, power)]
