"""Every key of a case file, with its default and its limits. docs/case-file.md explains them."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, WrapValidator, model_validator

from sgmpi.case import values, vocabulary
from sgmpi.case.values import Interval, Number, Positive, choice, one_or_each, whole
from sgmpi.chaos.basis import Chaos, Input
from sgmpi.chaos.laws import LAWS, Law
from sgmpi.errors import InputError
from sgmpi.mesh import AXES, Axis, Mesh, Wave
from sgmpi.text import letters, nearest, plural, suggest

SHAPES = ("nearest", "linear", "quadratic", "cubic", "quartic", "quintic")
MOST_NODES = 4096
MOST_INPUTS = 12
MOST_COMPONENTS = 64
MOST_PARTICLES = 10**12
MOST_REPLICAS = 1000
_FLUID_LIMIT = 'for the fluid limit, use model = "kinetic" with collisions.frequency = "inf"'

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
        tables |= {"": Settings, "plasma": Component, "uncertain": Distribution}
        usual = vocabulary.KEYS.get(next(name for name in tables if tables[name] is cls), {})
        if letters(key) not in usual and not nearest(key, cls.model_fields):
            if key in Settings.model_fields and tables[key] is str:
                return "it belongs at the top of the file, before any [table]"
            homes = [name for name in tables if key in getattr(tables[name], "model_fields", ())]
            if homes == [""]:
                return f"it is a table of its own, {_heading(key)}"
            if homes := [_heading(name) for name in homes if name not in ("", "uncertain")]:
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
        given = {key for key, value in self if value is not None}
        for key in sorted((given - {"distribution", "order", "nodes"}) ^ set(wanted)):
            cause = "is required" if key in wanted else "does not apply"
            raise KeyedError(key, f"{cause}: a {self.distribution} law takes {', '.join(wanted)}")
        return kind(**{key: getattr(self, key) for key in wanted})

    @model_validator(mode="after")
    def _parameters(self) -> Self:
        self.law()
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise KeyedError("high", f"must be above low = {self.low:g}, not {self.high:g}")
        return self


class Expansion(Table):
    order: Order = 5
    nodes: Nodes | None = None
    basis: Annotated[str, choice("tensor", "total-degree")] = "tensor"


class Domain(Table):
    x: Interval
    y: Interval | None = None
    z: Interval | None = None
    cells: Annotated[int | tuple[int, ...], one_or_each(Annotated[int, whole(1, 10**6)])]
    boundary: Annotated[
        str | tuple[str, ...], one_or_each(Annotated[str, choice("periodic", "reflecting")])
    ] = "periodic"
    velocity_dimensions: Annotated[int, whole(1, 3)]

    @model_validator(mode="before")
    @classmethod
    def _a_component_for_each_axis(cls, table: Any) -> Any:
        if isinstance(table, Mapping):
            return {"velocity_dimensions": len(axes_of(table)), **table}
        return table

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
    def mesh(self) -> Mesh:
        ends = [pair for pair in (self.x, self.y, self.z) if pair]
        each = zip(ends, repeated(self.cells, 3), repeated(self.boundary, 3), strict=False)
        return Mesh(tuple(Axis(*pair, cells, kind == "reflecting") for pair, cells, kind in each))


def axes_of(domain: Mapping[str, Any]) -> tuple[str, ...]:
    return tuple(name for name in AXES if name == "x" or domain.get(name) is not None)


def repeated(value: Any, count: int) -> tuple[Any, ...]:
    """A list as it is, or else a single value so many times."""
    return value if isinstance(value, tuple) else (value,) * count


class Component(Table):
    density: values.Profile
    drift: values.Profiles = _default(0)
    temperature: values.Profiles


class Particles(Table):
    count: Annotated[int, whole(1, MOST_PARTICLES)] | None = None
    shape: Annotated[str, choice(*SHAPES)] = "linear"
    loading: Annotated[str, choice("quiet", "random")] = "quiet"
    seed: Annotated[int, whole(0, 2**63 - 1)] = 0
    delta_f: values.Switch = False
    replicas: Annotated[int, whole(1, MOST_REPLICAS)] = 1


class ElectricField(Table):
    solver: Annotated[str, choice("auto", "petsc", "fft", "scipy", "none")] = "auto"
    background: values.Profile = _default(1)
    potential: values.Potential = _default((0, 0))


class Collisions(Table):
    frequency: values.Frequency = _default(0)
    scheme: Annotated[str, choice("classic", "second-order")] = "second-order"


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
    velocity: Interval | None = None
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
    constants: dict[str, float] = Field(default_factory=dict)
    uncertain: dict[str, Distribution] = Field(default_factory=dict)
    chaos: Expansion = _default({})
    domain: Domain
    plasma: tuple[Component, ...]
    particles: Particles = _default({})
    field: ElectricField = _default({})
    collisions: Collisions = _default({})
    fluid: Fluid = _default({})
    time: Time
    output: Output = _default({})
    checkpoint: Checkpoint = _default({})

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
        return self.domain.mesh.first_waves(wanted) if isinstance(wanted, int) else list(wanted)

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if not 1 <= len(self.plasma) <= MOST_COMPONENTS:
            raise KeyedError("plasma", f"needs from 1 to {MOST_COMPONENTS} components")
        if self.kinetic and self.particles.count is None:
            raise KeyedError("particles.count", "is required")
        if self.kinetic and (self.particles.count or 0) < len(self.plasma):
            raise KeyedError("particles.count", "must be at least one for each component")
        if self.fluid.cfl > 1:
            raise KeyedError("fluid.cfl", f"is unstable above 1, and is {self.fluid.cfl:g}")
        if self.keeps_phase_space and self.domain.mesh.x.cells * self.output.velocity_cells > 10**9:
            raise KeyedError("output.velocity_cells", "times the cells along x may be at most 1e9")
        if self.domain.y and not self.kinetic:
            raise KeyedError("model", f"euler-poisson has only the axis x; {_FLUID_LIMIT}")
        self._check_vectors()
        self._check_waves()
        self._check_potential()
        return self

    def _check_vectors(self) -> None:
        axes, components = self.domain.mesh.dimensions, self.domain.velocity_dimensions
        for j, component in enumerate(self.plasma):
            for name, counts in ("drift", (1, axes, components)), ("temperature", (1, components)):
                key, count = f"plasma[{j}].{name}", len(repeated(getattr(component, name), 1))
                if count not in counts:
                    cause = f"has {count} values for {plural(components, 'velocity component')}"
                    raise KeyedError(key, f"{cause}; see domain.velocity_dimensions")
                if count > 1 and not self.kinetic:
                    raise KeyedError(key, f"euler-poisson takes one value; {_FLUID_LIMIT}")

    def _check_waves(self) -> None:
        mesh, listed = self.domain.mesh, self.output.fourier_modes
        for wave in () if isinstance(listed, int) else listed:
            if len(wave) != mesh.dimensions or not mesh.resolves(wave):
                spans = (
                    f"from {1 if axis.walls else -axis.waves} to {axis.waves} along {name}"
                    for name, axis in zip(mesh.names, mesh.axes, strict=True)
                )
                cause = f"this mesh has no wave {list(wave)}: each has a number for each axis"
                raise KeyedError("output.fourier_modes", f"{cause}, {', '.join(spans)}, not all 0")

    def _check_potential(self) -> None:
        mesh, potential = self.domain.mesh, self.field.potential
        if not any(side.variables or side() for side in repeated(potential, 1)):
            return
        if not mesh.walls:
            raise KeyedError("field.potential", 'needs walls: domain.boundary = "reflecting"')
        if isinstance(potential, tuple) and not mesh.x.walls:
            cause = "a pair is for the walls of x, which is periodic; for other walls give one "
            raise KeyedError("field.potential", cause + "formula in position")

    def build_chaos(self) -> Chaos:
        inputs = []
        for name, entry in self.uncertain.items():
            order = self.chaos.order if entry.order is None else entry.order
            nodes = entry.nodes or self.chaos.nodes or order + 1
            if nodes <= order:
                key = f"uncertain.{name}.nodes" if entry.nodes else "chaos.nodes"
                raise InputError(f"{key}: order {order} needs at least {order + 1}, not {nodes}")
            inputs.append(Input(name, entry.law(), order, nodes))
        if (total := math.prod(each.nodes for each in inputs)) > MOST_NODES:
            raise InputError(
                f"chaos.order: the inputs make {total:,} nodes, and the limit is {MOST_NODES:,}; "
                "give the lesser inputs a lower order of their own"
            )
        for each in inputs:
            try:
                points, weights = each.law.gauss_rule(each.nodes)
                sound = bool(np.isfinite([each.law.from_standard(points), np.log(weights)]).all())
            except (np.linalg.LinAlgError, OverflowError):
                sound = False
            if not sound:
                raise InputError(f"uncertain.{each.name}: its Gauss nodes overflow")
        return Chaos(inputs, self.chaos.basis == "total-degree")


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
