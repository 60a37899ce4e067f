"""Every key of a case file, with its default and its limits. docs/case-file.md explains them."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, WrapValidator, model_validator

from sgmpi.boundaries import BOUNDARIES
from sgmpi.case.formulas.expression import Expression
from sgmpi.case.reading import synonyms
from sgmpi.case.schema import values
from sgmpi.case.schema.values import Ends, Number, Positive, choice, one_or_each, whole
from sgmpi.case.units import Units
from sgmpi.chaos.laws import LAWS, Law
from sgmpi.errors import InputError
from sgmpi.mesh import AXES, Axis, Mesh, Wave
from sgmpi.text import letters, nearest, plural, suggest

SHAPES = ("nearest", "linear", "quadratic", "cubic", "quartic", "quintic")
MOST_NODES = 4096
MOST_INPUTS = 20
MOST_PARTICLES = 10**12
MOST_REPLICAS = 1000

Order = Annotated[int, whole(0, 60)]
Nodes = Annotated[int, whole(1, 100)]


class KeyedError(InputError):
    """An error in a key of the table that is being validated."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


def _default(value: Any) -> Any:
    """A default as a user would write it."""
    return Field(default=value, validate_default=True)


class Table(BaseModel):
    model_config = ConfigDict(frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            double = "; write [name], in single brackets" if isinstance(table, list) else ""
            raise InputError(f"expected a table of keys, not {table!r:.60}{double}")
        for key in table:
            if key not in cls.model_fields:
                raise KeyedError(str(key), f"unknown key; {cls._hint(str(key))}")
        return table

    @classmethod
    def _hint(cls, key: str) -> str:
        tables = {name: field.annotation for name, field in Settings.model_fields.items()}
        tables |= {"": Settings, "plasma": Plasma, "uncertain": Distribution}
        tables |= {"species": Species, "units": ReferencePlasma}
        usual = synonyms.KEYS.get(next(name for name in tables if tables[name] is cls), {})
        if letters(key) not in usual and not nearest(key, cls.model_fields):
            if key in Settings.model_fields and tables[key] is str:
                return "it belongs at the top of the file, before any [table]"
            homes = [name for name in tables if key in getattr(tables[name], "model_fields", ())]
            if homes == [""]:
                return f"it is a table of its own, {_heading(key)}"
            if homes := [
                _heading(name) for name in homes if name not in ("", "uncertain", "units")
            ]:
                return f"it belongs under {' or '.join(homes)}"
        return suggest(key, cls.model_fields, usual)


def _heading(table: str) -> str:
    return "[[plasma]]" if table == "plasma" else f"[{table}]"


class Distribution(Table):
    distribution: Annotated[str, choice(*LAWS)]
    low: Number | None = None
    high: Number | None = None
    mean: Number | None = None
    std: Positive | None = None
    a: Positive | None = None
    b: Positive | None = None
    shape: Positive | None = None
    scale: Positive | None = None
    mu: Number | None = None
    sigma: Positive | None = None
    order: Order | None = None
    nodes: Nodes | None = None

    def law(self) -> Law:
        kind: Any = LAWS[self.distribution]
        wanted = [field.name for field in dataclasses.fields(kind)]
        optional = {f.name for f in dataclasses.fields(kind) if f.default != dataclasses.MISSING}
        given = {key for key, value in self if value is not None}
        given -= {"distribution", "order", "nodes"}
        for key in sorted((given ^ set(wanted)) - optional):
            cause = "is required" if key in wanted else "does not apply"
            raise KeyedError(key, f"{cause}: a {self.distribution} law takes {', '.join(wanted)}")
        if optional and not optional & given:
            raise KeyedError("low", 'is required, or else high; with neither, the law is "normal"')
        return kind(**{key: getattr(self, key) for key in given})

    @property
    def unbounded(self) -> bool:
        return self.low is None or self.high is None

    @model_validator(mode="after")
    def _parameters(self) -> Self:
        self.law()
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise KeyedError("high", f"must be above low = {self.low:g}, not {self.high:g}")
        if self.distribution == "log-uniform" and (self.low or 0) <= 0:
            cause = "give the input's own ends, and not their logarithms"
            raise KeyedError("low", f"must be positive, not {self.low:g}; {cause}")
        return self


class Expansion(Table):
    design: Annotated[str, choice("gauss", "regression")] = "gauss"
    order: Order = 5
    nodes: Nodes | None = None
    points: Annotated[int, whole(1, MOST_NODES)] | None = None
    basis: Annotated[str, choice("tensor", "total-degree")] = "tensor"

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_design(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and values.as_choice(given.get("design")) == "regression":
            return {"order": 2, "basis": "total-degree", **given}
        return given

    @model_validator(mode="after")
    def _keys_of_the_design(self) -> Self:
        if self.design == "gauss" and self.points:
            raise KeyedError("points", 'is for design = "regression"; a Gauss grid takes nodes')
        if self.design == "regression" and self.basis == "tensor":
            raise KeyedError("basis", 'must be "total-degree" for regression; leave it out')
        return self


class Domain(Table):
    x: Ends
    y: Ends | None = None
    z: Ends | None = None
    cells: Annotated[int | tuple[int, ...], one_or_each(Annotated[int, whole(1, 10**6)])]
    boundary: Annotated[str | tuple[str, ...], one_or_each(Annotated[str, choice(*BOUNDARIES)])] = (
        "periodic"
    )
    velocity_dimensions: Annotated[int, whole(1, 3)] = 1

    @model_validator(mode="after")
    def _lists_match(self) -> Self:
        if self.z and not self.y:
            raise KeyedError("z", "needs domain.y too; for two dimensions, call this axis y")
        names = axes_of(dict(self))
        axes = f"{len(names)} axes ({', '.join(names)})" if self.y else "one axis (x)"
        for key in "cells", "boundary":
            if isinstance(given := getattr(self, key), tuple) and len(given) != len(names):
                cause = f"has {plural(len(given), 'value')} for {axes}; give one for each"
                raise KeyedError(key, f"{cause}, or a single one without brackets")
        if self.velocity_dimensions < len(names):
            cause = f"is {self.velocity_dimensions}, and {axes} need a velocity component each"
            raise KeyedError("velocity_dimensions", cause)
        return self

    @property
    def ends(self) -> list[tuple[float | Expression, ...]]:
        return [pair for pair in (self.x, self.y, self.z) if pair]

    @property
    def topology(self) -> Mesh:
        """Its cells and walls, on sides of length 1. The true ends may depend on the inputs."""
        each = zip(self.ends, repeated(self.cells, 3), repeated(self.boundary, 3), strict=False)
        return Mesh(tuple(Axis(0, 1, cells, BOUNDARIES[kind]) for _, cells, kind in each))


def axes_of(domain: Mapping[str, Any]) -> tuple[str, ...]:
    return tuple(name for name in AXES if name == "x" or domain.get(name) is not None)


def repeated(value: Any, count: int) -> tuple[Any, ...]:
    """A list as it is, or else a single value so many times."""
    return value if isinstance(value, tuple) else (value,) * count


class ReferencePlasma(Table):
    density: Annotated[float, values.reference("m^-3")]
    temperature: Annotated[float, values.reference("eV")]

    @property
    def si(self) -> Units:
        return Units(self.density, self.temperature)


class Species(Table):
    charge: values.Uncertain
    mass: values.Uncertain


class Plasma(Table):
    species: values.Name | None = None
    density: values.Profile
    drift: values.Profiles = _default(0)
    temperature: values.Profiles
    distribution: values.Shape = "maxwellian"


class Particles(Table):
    count: Annotated[int, whole(1, MOST_PARTICLES)] | None = None
    shape: Annotated[str, choice(*SHAPES)] = "linear"
    loading: Annotated[str, choice("quiet", "random")] = "quiet"
    seed: Annotated[int, whole(0, 2**63 - 1)] = 0
    delta_f: values.Switch = False
    replicas: Annotated[int, whole(1, MOST_REPLICAS)] = 1


class Fields(Table):
    solver: Annotated[str, choice("auto", "petsc", "fft", "scipy", "none")] = "auto"
    background: values.Profile | None = None
    potential: values.Potential = _default((0, 0))
    electric: values.Driver | None = None
    magnetic: values.Vector | None = None


_OPERATOR_DEFAULTS: dict[str, dict[str, Any]] = {
    "bgk": {"frequency": 0, "scheme": "second-order"},
    "landau": {"exponent": -3},
}


class Collisions(Table):
    operator: Annotated[str, choice("bgk", "dougherty", "landau")] = "bgk"
    frequency: values.Frequency | None = None
    scheme: Annotated[str, choice("classic", "second-order")] | None = None
    exponent: values.Uncertain | None = None
    coulomb_logarithm: values.Uncertain | None = None

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_operator(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        return {**_OPERATOR_DEFAULTS.get(_operator(given), {}), **given}

    @model_validator(mode="after")
    def _keys_of_the_operator(self) -> Self:
        owners = {"scheme": "bgk", "exponent": "landau", "coulomb_logarithm": "landau"}
        for key, owner in owners.items():
            if getattr(self, key) is not None and self.operator != owner:
                cause = f'is for operator = "{owner}", and this is "{self.operator}"'
                raise KeyedError(key, f"{cause}; leave it out, or change collisions.operator")
        if self.frequency is None and self.coulomb_logarithm is None:
            other = ", or with [units] a coulomb_logarithm" * (self.operator == "landau")
            raise KeyedError("frequency", f'is required for operator = "{self.operator}"{other}')
        if self.frequency is not None and self.coulomb_logarithm is not None:
            raise KeyedError("coulomb_logarithm", "sets the frequency, so give only one of the two")
        return self


def _operator(collisions: Any) -> str:
    """Of a table that is yet to be validated."""
    given = collisions.get("operator", "bgk") if isinstance(collisions, Mapping) else "bgk"
    return values.as_choice(given)


class Fluid(Table):
    scheme: Annotated[str, choice("weno5", "lax-friedrichs")] = "weno5"
    cfl: Positive = 0.5


class Time(Table):
    step: Positive
    end: Number
    splitting: Annotated[str, choice("strang", "lie")] = "strang"


class Output(Table):
    path: values.Text | None = None
    history_every: Positive | None = None
    snapshots: values.Numbers | None = None
    snapshot_every: Positive | None = None
    phase_space: values.Switch = True
    velocity: values.Windows | None = None
    velocity_cells: Annotated[int, whole(1, 10**4)] = 200
    fourier_modes: values.Waves = 8
    particles: Annotated[
        Any,
        whole(0, MOST_PARTICLES),
        WrapValidator(lambda value, count: "all" if str(value).lower() == "all" else count(value)),
    ] = 0


class Checkpoint(Table):
    every: values.Duration = "30m"
    stop_after: values.Duration | None = None


class Settings(Table):
    title: values.Text = ""
    model: Annotated[str, choice("kinetic", "euler-poisson")] = "kinetic"
    units: ReferencePlasma | None = None
    constants: dict[str, float] = Field(default_factory=dict)
    uncertain: dict[str, Distribution] = Field(default_factory=dict)
    chaos: Expansion = _default({})
    domain: Domain
    species: dict[str, Species] | None = None
    plasma: tuple[Plasma, ...]
    particles: Particles = _default({})
    field: Fields = _default({})
    collisions: Collisions = _default({})
    fluid: Fluid = _default({})
    time: Time
    output: Output = _default({})
    checkpoint: Checkpoint = _default({})

    @model_validator(mode="before")
    @classmethod
    def _defaults_that_follow_other_keys(cls, given: Any) -> Any:
        field, domain = given.get("field", {}), given.get("domain")
        if not (isinstance(field, Mapping) and isinstance(domain, Mapping)):
            return given
        turned = field.get("magnetic") is not None or _operator(given.get("collisions")) == "landau"
        components = 3 if turned else len(axes_of(domain))
        found = {"domain": {"velocity_dimensions": components, **domain}}
        found |= {} if given.get("species") else {"field": {"background": 1, **field}}
        return {**given, **found}

    @property
    def kinetic(self) -> bool:
        return self.model == "kinetic"

    @property
    def kept_particles(self) -> int:
        """How many particles' coefficients a snapshot holds."""
        count = (self.particles.count or 0) if self.kinetic else 0
        return count if self.output.particles == "all" else min(self.output.particles, count)

    @property
    def delta_f(self) -> bool:
        return self.kinetic and self.particles.delta_f

    @property
    def replicas(self) -> int:
        return self.particles.replicas if self.kinetic else 1

    @property
    def keeps_phase_space(self) -> bool:
        return self.kinetic and self.output.phase_space

    @property
    def waves(self) -> list[Wave]:
        """The potential's Fourier modes that the history holds."""
        wanted = self.output.fourier_modes if self.field.solver != "none" else 0
        return self.domain.topology.first_waves(wanted) if isinstance(wanted, int) else list(wanted)

    @property
    def species_names(self) -> list[str]:
        """Of those that have particles. Without [species] there is one, with no name."""
        return [
            name for name in self.species or () if name in (p.species for p in self.plasma)
        ] or [""]

    @property
    def wall_formulas(self) -> tuple[Expression, ...]:
        return repeated(self.field.potential, 1)

    @property
    def biased(self) -> bool:
        """Whether the walls' potentials act on the plasma."""
        return self.field.solver != "none" and not all(s.is_zero for s in self.wall_formulas)

    @property
    def driven(self) -> bool:
        """Whether anything outside the plasma does work on it."""
        return self.biased or self.field.electric is not None


def flattened(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Every setting under its dotted key."""
    if isinstance(value, Table | dict):
        for name, entry in dict(value).items():
            yield from flattened(entry, f"{key}.{name}" if key else name)
    elif key == "plasma":
        for index, entry in enumerate(value):
            yield from flattened(entry, f"{key}[{index}]")
    else:
        yield key, value
