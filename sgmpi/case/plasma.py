"""A case's formulas at every node: checked, and reduced to what a run needs of them."""

import math
from collections.abc import Callable

import numpy as np

from sgmpi.case.expression import Expression
from sgmpi.case.resolution import narrow_feature
from sgmpi.case.schema import Settings
from sgmpi.chaos.basis import Chaos
from sgmpi.errors import InputError
from sgmpi.text import with_progress

_POINTS = 2**15  # of the midpoint rule over the domain, which places a jump to 2e-5 of it
_LARGEST = 1e50  # so that cubes and sums stay finite
_MOST_VALUES = 10**8
_SIGNED = ("drift", "potential")


def _physical(key: str, values: np.ndarray) -> np.ndarray:
    lowest = -_LARGEST if key.endswith(_SIGNED) else 0
    return (values >= lowest) & (values <= (math.inf if key.endswith("frequency") else _LARGEST))


def _keys(component: int) -> list[str]:
    return [f"plasma[{component}].{name}" for name in ("density", "drift", "temperature")]


class _Survey:
    """What the components come to together, at each node."""

    def __init__(self, nodes: int, cells: int) -> None:
        self.density = np.zeros((nodes, cells))
        self.screening = np.zeros((nodes, cells))  # the inverse square of the Debye length
        self.slowest, self.fastest = np.full(nodes, np.inf), np.full(nodes, -np.inf)


class InitialPlasma:
    """A formula is worked out once for each set of values of the inputs that it uses."""

    def __init__(self, settings: Settings, chaos: Chaos) -> None:
        self._settings, self._chaos, self._axis = settings, chaos, settings.domain.mesh.x
        cells = self._axis.cells
        if chaos.nodes * cells > _MOST_VALUES:
            raise InputError(f"domain.cells: times the {chaos.nodes} nodes may be at most 1e8")
        self.x = self._axis.centres(max(2, math.ceil(_POINTS / cells)))
        self.formulas = {"field.background": settings.field.background} | {
            f"plasma[{j}].{name}": formula
            for j, component in enumerate(settings.plasma)
            for name, formula in component
        }

        self.frequency = self.at_nodes("collisions.frequency", settings.collisions.frequency)
        sides = [self.at_nodes("field.potential", side) for side in settings.field.potential]
        self.potential = np.stack(sides, axis=1)
        self.background, ions = np.zeros((chaos.nodes, cells)), self.on_grid("field.background")
        for nodes in with_progress(self._groups(settings.field.background), "checking the ions"):
            self.background[nodes] = self.cell_average(ions(nodes[0]))
        self.mass = np.zeros((len(settings.plasma), chaos.nodes))
        self._survey()

    def at_nodes(self, key: str, formula: Expression) -> np.ndarray:
        """A formula without x, as (node,)."""
        values = np.broadcast_to(formula(**self._chaos.values), self._chaos.nodes).copy()
        if not (sound := _physical(key, values)).all():
            self._checked(key, formula, int(sound.argmin()), values[sound.argmin(), ...])
        return values

    def on_grid(self, key: str) -> Callable[[int], np.ndarray]:
        """From a node to one of `formulas` at the points `x`."""
        formula = self.formulas[key]
        of_inputs = formula.at(self.x)

        def at(node: int) -> np.ndarray:
            values = self._checked(key, formula, node, of_inputs(**self._chaos.node(node)), self.x)
            return np.broadcast_to(values, self.x.shape)

        return at

    def at_points(self, key: str, node: int, x: np.ndarray) -> np.ndarray:
        """One of `formulas`, in a shape that broadcasts against x."""
        formula = self.formulas[key]
        return self._checked(key, formula, node, formula(x=x, **self._chaos.node(node)), x)

    def _checked(
        self,
        key: str,
        formula: Expression,
        node: int,
        values: np.ndarray,
        x: np.ndarray | None = None,
    ) -> np.ndarray:
        """The values of a formula at one node, refused where they are not physical."""
        if _physical(key, values.min()) and _physical(key, values.max()):
            return values
        negative = not key.endswith(_SIGNED) and np.isfinite(values).all() and values.min() < 0
        worst = values.argmin() if negative else _physical(key, values).argmin()
        where = [f"x = {x[worst]:.6g}"] if x is not None and values.ndim else []
        where += self._chaos.describe(node) if formula.variables - {"x"} else []
        cause = "negative" if negative else "not finite, or too large"
        message = f"{key}: is {cause} ({values.flat[worst]:.6g})"
        message += f" at {', '.join(where)}" if where else ""
        for name in sorted(formula.variables - {"x"}):
            law = self._settings.uncertain[name].distribution
            if negative and law in ("normal", "gamma", "lognormal"):
                message += (
                    f"; the {law} law of {name} is unbounded, so its outer nodes lie far out: "
                    'use a bounded one, such as "truncated-normal" or "beta"'
                )
        raise InputError(message)

    def cell_average(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self._axis.cells, -1).mean(axis=1)

    def conserved(self, node: int) -> np.ndarray:
        """Cell averages of mass, momentum and energy, as (3, cell)."""
        d, total = self._settings.domain.velocity_dimensions, np.zeros((3, len(self.x)))
        for j in range(len(self.mass)):
            n, u, t = (self.at_points(key, node, self.x) for key in _keys(j))
            for row, part in zip(total, (n, n * u, n * (u * u + d * t) / 2), strict=True):
                row += part
        return np.array([self.cell_average(row) for row in total])

    def narrow_features(self) -> list[str]:
        """A note on each formula that is finer than `x`, at the likeliest node or a corner."""
        chaos, notes = self._chaos, []
        for key, formula in with_progress(self.formulas.items(), "checking the formulas"):
            nodes = chaos.alike(formula.variables)[[chaos.weights.argmax(), 0, -1]]
            for node in np.unique(nodes) if "x" in formula.variables else ():
                inputs, in_cell = chaos.node(node), len(self.x) // self._axis.cells
                if (place := narrow_feature(formula, inputs, self.x, in_cell)) is not None:
                    notes.append(
                        f"{key}: is finer than can be sampled near x = {place:.6g}, so the run "
                        "starts from a wrong profile there. Samples are "
                        f"{self.x[1] - self.x[0]:.2g} apart: widen it, or shorten the domain"
                    )
                    break
        return notes

    def _groups(self, *formulas: Expression) -> list[np.ndarray]:
        """The nodes, in groups that these formulas cannot tell apart."""
        first = self._chaos.alike(set().union(*(formula.variables for formula in formulas)))
        return list(np.argsort(first, kind="stable").reshape(len(np.unique(first)), -1))

    def _survey(self) -> None:
        survey = _Survey(self._chaos.nodes, self._axis.cells)
        for j in with_progress(range(len(self.mass)), "checking the components"):
            self._survey_component(j, survey)
        if not (present := self.mass.sum(axis=0) > 1 / _LARGEST).all():
            raise InputError(f"plasma.density: is zero at every x{self._at(int(present.argmin()))}")
        for nodes in (
            ()
            if self._settings.kinetic
            else with_progress(self._groups(*self.formulas.values()), "checking the fluid")
        ):
            self._check_fluid(nodes[0])

        charge = survey.density - self.background
        net = charge.mean(axis=1, keepdims=True)
        self.highest_density = float(survey.density.max())
        self.net_charge = float(net.flat[abs(net).argmax()])
        self.debye_length = float(survey.screening.max() ** -0.5)
        boost = np.zeros(len(charge))  # the speed that the first field can give a particle
        if self._settings.field.solver != "none":
            field = np.cumsum(charge - (0 if self._axis.walls else net), axis=1)
            boost += (
                np.ptp(field, axis=1) * self._axis.spacing / 2 / survey.density.mean(axis=1) ** 0.5
            )
            boost += np.sqrt(2 * np.ptp(self.potential, axis=1))
        self._reach = (survey.slowest - 2 * boost).min(), (survey.fastest + 2 * boost).max()

    def _survey_component(self, j: int, survey: _Survey) -> None:
        keys = _keys(j)
        formulas, (density, drift, temperature) = (
            [self.formulas[k] for k in keys],
            map(self.on_grid, keys),
        )
        # Where only the density varies in x, the inputs of the other two cost nothing more.
        if even := not any("x" in formula.variables for formula in formulas[1:]):
            drifts, temperatures = map(self.at_nodes, keys[1:], formulas[1:])
        for nodes in with_progress(
            self._groups(*formulas[: 1 if even else 3]), f"checking plasma[{j}]"
        ):
            n = density(nodes[0])
            self.mass[j, nodes] = n.mean() * self._axis.length
            survey.density[nodes] += (average := self.cell_average(n))
            if even:
                u, t = drifts[nodes, None], temperatures[nodes, None]
                survey.screening[nodes] += np.where(average > 0, average / t, 0)
            else:
                u, t = drift(nodes[0]), temperature(nodes[0])
                survey.screening[nodes] += self.cell_average(np.where(n > 0, n / t, 0))
                u, t = u[None, n > 0], t[None, n > 0]
            if average.any():
                tail = 6 * np.sqrt(t)
                survey.slowest[nodes] = np.minimum(survey.slowest[nodes], (u - tail).min(axis=1))
                survey.fastest[nodes] = np.maximum(survey.fastest[nodes], (u + tail).max(axis=1))

    def _check_fluid(self, node: int) -> None:
        n, momentum, energy = self.conserved(node)
        if not (sound := 2 * n * energy > momentum**2 * (1 + 1e-12)).all():
            raise InputError(
                f"plasma.{'temperature' if n.all() else 'density'}: a fluid needs it positive, "
                f"and it is zero at x = {self._axis.centres()[sound.argmin()]:.6g}{self._at(node)}"
            )

    def _at(self, node: int) -> str:
        return "".join(f", {each}" for each in self._chaos.describe(node))

    @property
    def speed(self) -> float:
        """A speed that few particles pass at the start."""
        return float(max(map(abs, self._reach))) or 1.0

    @property
    def velocity_window(self) -> tuple[float, float]:
        if given := self._settings.output.velocity:
            return given
        low, high = self._reach
        if self._axis.walls:
            low, high = -self.speed, self.speed
        if high - low < 1e-3 * self.speed:
            low, high = low - self.speed / 2, high + self.speed / 2
        round_to = 10 ** math.floor(math.log10((high - low) / 2))
        return float(math.floor(low / round_to) * round_to), float(
            math.ceil(high / round_to) * round_to
        )
