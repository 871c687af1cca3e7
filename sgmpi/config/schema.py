"""The tables and keys of a config. docs/config.md says what each one means."""

from typing import Annotated, Any, Literal, TypeAlias

from msgspec import Meta, Struct, field

from sgmpi.base import limits

Formula: TypeAlias = Any
"""Text, a number, or a Python function of the arrays x, y[, z]."""

_Degree = Annotated[int, Meta(ge=1, le=limits.DEGREE)]
_Regularity = Annotated[int, Meta(ge=0)]
_Count = Annotated[int, Meta(ge=1, le=limits.ELEMENTS_PER_DIRECTION)]
_GaussPoints = Annotated[int, Meta(ge=1, le=limits.GAUSS_POINTS)]
_Grading = Annotated[float, Meta(ge=1, le=limits.GRADING)]
_Level = Annotated[int, Meta(ge=0, le=limits.LEVEL)]
_GridPoints = Annotated[int, Meta(ge=2)]
_Positive = Annotated[float, Meta(gt=0)]
_Inside = Annotated[float, Meta(gt=0, lt=1)]
_Parameter = Annotated[float, Meta(ge=0, le=1)]
_Number = float | str
"""A number, or a formula in the parameters."""
_Name = Annotated[str, Meta(min_length=1)]
_Sides = list[int | str | list[int]]
_Shape = Literal[
    "square", "cube", "quarter_annulus", "thick_quarter_annulus", "horseshoe",
    "annulus", "pipe", "disk", "ball", "lshape", "fichera",
]  # fmt: skip


class _Default:
    """A default that can be told from the same value given by the user."""


class _DefaultInt(_Default, int):
    pass


class _DefaultFloat(_Default, float):
    pass


class _DefaultText(_Default, str):
    pass


def is_free(value: object) -> bool:
    """Whether an entry of a displacement is left open."""
    return isinstance(value, str) and value.strip().lower() == "free"


def is_given(value: Any) -> bool:
    return value is not None and not isinstance(value, _Default)


class Table(Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """A table of a config."""


class PatchTable(Table, kw_only=True, frozen=True):
    """An entry of `geometry.patches`."""

    knots: list[list[float]] | None = None
    control_points: list[Any] | None = None
    weights: list[Any] | None = None
    degree: _Degree | list[_Degree] | None = None
    attributes: list[Annotated[int, Meta(ge=0)]] | None = None


class Split(Table, kw_only=True, frozen=True):
    """An entry of `geometry.split`."""

    patch: int = 1
    direction: int
    at: _Number


class Circle(Table, kw_only=True, frozen=True):
    centre: list[_Number]
    radius: _Number


class Oval(Table, kw_only=True, frozen=True):
    """An ellipse."""

    centre: list[_Number]
    radii: list[_Number]
    angle: _Number = 0.0


class PolygonPoint(Table, kw_only=True, frozen=True):
    at: list[_Number]
    centre: list[_Number] | None = None
    through: list[_Number] | None = None
    fillet: _Number = 0.0
    name: _Name | None = None


class ShapeTable(Table, kw_only=True, frozen=True):
    """An entry of `geometry.shape`."""

    name: _Name | None = None
    rectangle: list[list[_Number]] | None = None
    circle: Circle | None = None
    ellipse: Oval | None = None
    polygon: list[list[_Number] | PolygonPoint] | None = None
    hole: bool = False
    z: list[_Number] | None = None


class Geometry(Table, kw_only=True, frozen=True):
    """`[geometry]`: a drawing, a built-in shape, a file, or patches written out."""

    name: _Shape | None = None
    file: str | None = None
    knots: list[list[float]] | None = None
    control_points: list[Any] | None = None
    weights: list[Any] | None = None
    degree: _Degree | list[_Degree] | None = None
    patches: list[PatchTable] | None = None
    size: _Number | list[_Number] | None = None
    radii: _Number | list[_Number] | None = None
    height: _Number | None = None
    scale: _Number | None = None
    gap: float | None = None
    split: Annotated[list[Split], Meta(max_length=limits.SPLITS)] | None = None
    mfem_version: str | None = None
    shape: list[ShapeTable] | None = None
    extrude: _Number | None = None
    revolve: _Number | None = None
    layers: Annotated[list[str], Meta(min_length=1)] | None = None


class Problem(Table, kw_only=True, frozen=True):
    """`[problem]`: the equation and its data."""

    equation: Literal["diffusion", "elasticity"] = _DefaultText("diffusion")  # type: ignore[assignment]
    exact: Formula = None
    source: Formula = None
    diffusion: Formula = _DefaultText("1")
    reaction: Formula = _DefaultText("0")
    young: Formula = None
    poisson: Formula = None
    plane: Literal["strain", "stress"] | None = None
    thickness: _Number | None = None
    axisymmetric: bool | None = None
    expansion: Formula = None
    temperature: Formula = None
    reference_temperature: Formula = None
    density: Formula = None
    modes: Annotated[int, Meta(ge=1, le=limits.MODES)] | None = None


KEYS_OF_EQUATIONS = {
    "diffusion": ("diffusion", "reaction"),
    "elasticity": (
        *("young", "poisson", "plane", "thickness"),
        *("expansion", "temperature", "reference_temperature"),
    ),
}
"""The keys of `[problem]` and `[[region]]` that only one equation takes."""


class Region(Table, kw_only=True, frozen=True):
    """`[[region]]`: other data in some patches."""

    subdomains: list[int | str] | None = None
    patches: list[int] | None = None
    where: Formula = None
    source: Formula = None
    diffusion: Formula = None
    reaction: Formula = None
    young: Formula = None
    poisson: Formula = None
    expansion: Formula = None
    temperature: Formula = None
    reference_temperature: Formula = None
    density: Formula = None


class PointSource(Table, kw_only=True, frozen=True):
    """`[[point_source]]`: a source that is concentrated in one point."""

    at: list[_Number]
    strength: _Number | list[_Number] = 1.0


class Boundary(Table, kw_only=True, frozen=True):
    """`[[boundary]]`: the condition on some sides."""

    sides: _Sides | None = None
    where: Formula = None
    rest: bool | None = None
    type: Literal[
        "dirichlet", "neumann", "insulated", "robin", "convection",
        "traction", "force", "pressure", "symmetry",
    ] = "dirichlet"  # fmt: skip
    value: Formula = None
    coefficient: Formula = None
    ambient: Formula = None


class Heat(Table, kw_only=True, frozen=True):
    """`[heat]`: the diffusion problem whose solution is the temperature of an elastic body."""

    exact: Formula = None
    source: Formula = None
    diffusion: Formula = _DefaultText("1")
    reaction: Formula = _DefaultText("0")
    boundary: list[Boundary] = []
    region: list[Region] | None = None
    point_source: list[PointSource] | None = None


class Knots(Table, kw_only=True, frozen=True):
    """An entry of `discretization.knots`."""

    patch: int | None = None
    direction: int | None = None
    at: _Inside | list[_Inside]
    continuity: _Regularity | None = None


class Layers(Table, kw_only=True, frozen=True):
    """An entry of `discretization.layers`."""

    patch: int | None = None
    direction: int | None = None
    at: _Parameter | list[_Parameter] | None = None
    count: Annotated[int, Meta(ge=0, le=1000)]
    ratio: _Inside = 0.35


class Discretization(Table, kw_only=True, frozen=True):
    """`[discretization]`: the splines and the meshes. A list has one entry per colour."""

    degree: _Degree | list[_Degree] = _DefaultInt(3)
    regularity: _Regularity | list[_Regularity] | None = None
    basis: Literal["bspline", "nurbs"] = "bspline"
    subdivisions: _Count | list[_Count] = 1
    grading: _Grading | list[_Grading] = 1.0
    quadrature: _GaussPoints | list[_GaussPoints] | None = None
    dirichlet: Literal["projected", "anchored"] | None = None
    knots: list[Knots] | None = None
    layers: list[Layers] | None = None


class Scheme(Table, kw_only=True, frozen=True):
    """`[scheme]`: which components are combined."""

    type: Literal["sparse", "full", "adaptive", "explicit", "auto"] = _DefaultText("sparse")  # type: ignore[assignment]
    level: _Level | None = None
    min_level: _Level | None = None
    weights: list[_Positive] | None = None
    levels: list[list[_Level]] | None = None
    tolerance: _Positive | None = None
    relative_tolerance: _Positive | None = None
    goal: str | list[str] = _DefaultText("l2")
    max_level: _Level | None = None
    max_unknowns: Annotated[int, Meta(ge=1)] = 20_000_000
    max_seconds: _Positive = 3600.0
    parameter_tolerance: _Positive | None = None
    parameter_level: Annotated[int, Meta(ge=0, le=40)] | None = None


SCHEMES_OF_KEY = {
    "weights": ("sparse",),
    "levels": ("explicit",),
    "tolerance": ("auto", "adaptive"),
    "relative_tolerance": ("auto",),
    "parameter_tolerance": ("sparse", "full", "explicit"),
    "parameter_level": ("sparse", "full", "explicit"),
}
"""The keys of `[scheme]` that only some types take."""


class Solver(Table, kw_only=True, frozen=True):
    """`[solver]`: how one component is solved."""

    type: Literal["cg", "direct"] = _DefaultText("cg")  # type: ignore[assignment]
    rtol: Annotated[float, Meta(gt=0, lt=1)] = _DefaultFloat(1e-10)
    max_iterations: Annotated[int, Meta(ge=1, le=10**9)] = 2000
    fallback: bool = True
    petsc_options: str = ""
    plugin: str | None = None
    command: list[str] | None = None
    timeout: Annotated[float, Meta(gt=0, le=1e6)] = 3600.0
    options: dict[str, Any] = {}


class Functional(Table, kw_only=True, frozen=True):
    """`[[functional]]`: one number to compute from the solution."""

    name: str
    type: Literal[
        "integral", "mean", "point", "max", "min", "flux", "force", "moment",
        "eigenvalue", "frequency",
    ] = "integral"  # fmt: skip
    weight: Formula = None
    at: list[_Number] | None = None
    sides: _Sides | None = None
    where: Formula = None
    patches: list[int] | None = None
    subdomains: list[int | str] | None = None
    quantity: str | None = None
    mode: Annotated[int, Meta(ge=1, le=limits.MODES)] | None = None
    quantiles: Annotated[list[_Inside], Meta(min_length=1, max_length=1000)] | None = None
    above: _Number | None = None


class Output(Table, kw_only=True, frozen=True):
    """`[output]`: what is kept beside the functionals."""

    file: str | None = None
    grid: _GridPoints | list[_GridPoints] | None = None
    vtk: bool | str = False
    coefficients: bool = _DefaultInt(False)  # type: ignore[assignment]


class Parallel(Table, kw_only=True, frozen=True):
    """`[parallel]`: how the components are spread over the ranks."""

    schedule: Literal["static", "dynamic"] = "static"
    timings: str | None = None
    ranks_per_component: Annotated[int, Meta(ge=1)] | Literal["auto"] | None = None


class Checkpoint(Table, kw_only=True, frozen=True):
    """`[checkpoint]`: saving finished components beside the output."""

    enabled: bool = True
    keep: bool = False


Range = Annotated[list[_Level], Meta(min_length=2, max_length=2)]


class Reference(Table, kw_only=True, frozen=True):
    """`[study.reference]`: the solution that stands in for a missing `exact`."""

    type: Literal["sparse", "full"] | None = None
    level: _Level | None = None
    degree: _Degree | None = None
    grading: _Grading | None = None


class Study(Table, kw_only=True, frozen=True):
    """`[study]`: what `sgmpi study` varies and measures."""

    type: Literal["convergence", "cost", "optimal_sets", "grading"] = "convergence"
    sparse_levels: Range | None = None
    full_levels: Range | None = None
    degrees: list[_Degree] | None = None
    regularities: Literal["all", "extremes", "max"] | list[_Regularity] | None = None
    gradings: list[_Grading] | None = None
    sobolev: Annotated[float, Meta(ge=1)] | None = None
    cores: list[Annotated[int, Meta(ge=1, le=10**6)]] = field(default_factory=lambda: [2, 4, 8])
    box: _Level | list[_Level] | None = None
    budget: Annotated[int, Meta(ge=1)] | None = None
    reference: Reference = field(default_factory=Reference)


class Config(Table, kw_only=True, frozen=True):
    """A whole config. From Python, `geometry` may also be splinepy or geomdl objects."""

    geometry: Geometry
    problem: Problem = field(default_factory=Problem)
    boundary: list[Boundary] = []
    discretization: Discretization = field(default_factory=Discretization)
    scheme: Scheme = field(default_factory=Scheme)
    solver: Solver = field(default_factory=Solver)
    functional: Annotated[list[Functional], Meta(max_length=limits.FUNCTIONALS)] = []
    output: Output = field(default_factory=Output)
    parallel: Parallel = field(default_factory=Parallel)
    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    study: Study | None = None
    parameters: dict[str, Formula] | None = None
    region: list[Region] | None = None
    point_source: list[PointSource] | None = None
    heat: Heat | None = None


LISTS_OF_TABLES = ("boundary", "functional", "region", "point_source")


def all_conditions(config: Config) -> list[Boundary]:
    """The boundary conditions, with those of the heat problem."""
    return [*config.boundary, *(config.heat.boundary if config.heat else ())]
