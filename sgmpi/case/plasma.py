"""A case's formulas at every node: checked, and reduced to what a run needs of them."""

import math

import numpy as np

from sgmpi.case.expression import Expression
from sgmpi.case.schema import Settings
from sgmpi.chaos.basis import Chaos
from sgmpi.errors import InputError

_POINTS = 2**15  # of the midpoint rule over the domain, which places a jump to 2e-5 of it
_LARGEST = 1e50  # so that cubes and sums stay finite
_MOST_VALUES = 10**8


class InitialPlasma:
    def __init__(self, settings: Settings, chaos: Chaos) -> None:
        self._settings, self._chaos = settings, chaos
        domain, field = settings.domain.mesh.x, settings.field
        if chaos.nodes * domain.cells > _MOST_VALUES:
            raise InputError(f"domain.cells: times the {chaos.nodes} nodes may be at most 1e8")
        self.x = domain.centres(max(2, math.ceil(_POINTS / domain.cells)))

        nodes = range(chaos.nodes)
        frequency = settings.collisions.frequency
        self.frequency = np.array([self.value("collisions.frequency", frequency, k) for k in nodes])
        self.potential = np.array(
            [[self.value("field.potential", side, k) for side in field.potential] for k in nodes]
        )
        self.background = np.zeros((chaos.nodes, domain.cells))
        self.mass = np.zeros((len(settings.plasma), chaos.nodes))
        self.highest_density = self.net_charge = 0.0
        self.debye_length = math.inf
        self._reach: list[float] = []
        for node in nodes:
            self._survey(node)

    def value(
        self, key: str, formula: Expression, node: int, x: np.ndarray | None = None
    ) -> np.ndarray:
        """A formula at one node, refused where it is not physical. It broadcasts against x."""
        values = formula(x=x, **self._chaos.node(node))
        signed = key.endswith(("drift", "potential"))
        lowest = -_LARGEST if signed else 0
        highest = math.inf if key.endswith("frequency") else _LARGEST
        if values.min() >= lowest and values.max() <= highest:
            return values
        negative = not signed and np.isfinite(values).all() and values.min() < 0
        worst = values.argmin() if negative else np.argmin((values >= lowest) & (values <= highest))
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

    def profile(self, name: str, component: int, node: int, x: np.ndarray) -> np.ndarray:
        """A component's density, drift or temperature at x."""
        formula = getattr(self._settings.plasma[component], name)
        return np.broadcast_to(self.value(f"plasma[{component}].{name}", formula, node, x), x.shape)

    def _maxwellians(self, node: int) -> list[list[np.ndarray]]:
        names = "density", "drift", "temperature"
        components = range(len(self._settings.plasma))
        return [[self.profile(name, j, node, self.x) for name in names] for j in components]

    def _cell_average(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self._settings.domain.cells, -1).mean(axis=1)

    def conserved(self, node: int) -> np.ndarray:
        """Cell averages of mass, momentum and energy, as (3, cell)."""
        d = self._settings.domain.velocity_dimensions
        parts = [[n, n * u, n * (u * u + d * t) / 2] for n, u, t in self._maxwellians(node)]
        return np.array([self._cell_average(each) for each in np.sum(parts, axis=0)])

    def _survey(self, node: int) -> None:
        settings, domain = self._settings, self._settings.domain.mesh.x
        maxwellians = self._maxwellians(node)
        self.mass[:, node] = [n.mean() * domain.length for n, _, _ in maxwellians]
        at = "".join(f", {each}" for each in self._chaos.describe(node))
        if not self.mass[:, node].sum() > 1 / _LARGEST:
            raise InputError(f"plasma.density: is zero at every x{at}")
        if not settings.kinetic:
            n, momentum, energy = self.conserved(node)
            if not (sound := 2 * n * energy > momentum**2 * (1 + 1e-12)).all():
                raise InputError(
                    f"plasma.{'temperature' if n.all() else 'density'}: a fluid needs it positive, "
                    f"and it is zero at x = {domain.centres()[sound.argmin()]:.6g}{at}"
                )

        ions = self.value("field.background", settings.field.background, node, self.x)
        self.background[node] = self._cell_average(np.broadcast_to(ions, self.x.shape))
        density = self._cell_average(sum(n for n, _, _ in maxwellians))  # type: ignore[arg-type]
        self.highest_density = max(self.highest_density, density.max())
        charge = density - self.background[node]
        self.net_charge = max(self.net_charge, charge.mean(), key=abs)

        # The speed that the first field can give a particle.
        boost = 0.0
        if settings.field.solver != "none":
            field = np.cumsum(charge - (0 if domain.walls else charge.mean())) * domain.spacing
            boost = np.ptp(field) / 2 / math.sqrt(density.mean())
            boost += math.sqrt(2 * np.ptp(self.potential[node]))
        screening = np.zeros_like(self.x)
        for n, u, t in maxwellians:
            if (present := n > 0).any():
                tail = 6 * np.sqrt(t[present]) + 2 * boost
                self._reach += [(u[present] - tail).min(), (u[present] + tail).max()]
                screening += np.where(present, n / t, 0)
        self.debye_length = min(self.debye_length, float(np.max(screening) ** -0.5))

    @property
    def speed(self) -> float:
        """A speed that few particles pass at the start."""
        return max(map(abs, self._reach)) or 1.0

    @property
    def velocity_window(self) -> tuple[float, float]:
        if given := self._settings.output.velocity:
            return given
        low, high = min(self._reach), max(self._reach)
        if self._settings.domain.mesh.walls:
            low, high = -self.speed, self.speed
        if high - low < 1e-3 * self.speed:
            low, high = low - self.speed / 2, high + self.speed / 2
        round_to = 10 ** math.floor(math.log10((high - low) / 2))
        return float(math.floor(low / round_to) * round_to), float(
            math.ceil(high / round_to) * round_to
        )
