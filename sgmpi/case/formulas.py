"""A case's formulas under their keys, and their values, which are refused unless physical."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from sgmpi.case.expression import Expression
from sgmpi.case.schema import Settings, flattened
from sgmpi.chaos.basis import Chaos
from sgmpi.errors import InputError

LARGEST = 1e50  # so that cubes and sums stay finite
Points = Mapping[str, np.ndarray]  # the coordinates, which broadcast against each other


def _signed(key: str) -> bool:
    return ".drift" in key or ".potential" in key


def _physical(key: str, values: np.ndarray) -> np.ndarray:
    highest = math.inf if key.endswith("frequency") else LARGEST
    return (values >= (-LARGEST if _signed(key) else 0)) & (values <= highest)


class Formulas(dict[str, Expression]):
    """An entry of a list has its place in its key, as in plasma[0].drift[1]."""

    def __init__(self, settings: Settings, chaos: Chaos) -> None:
        self._settings, self._chaos, self._axes = settings, chaos, settings.domain.mesh.names
        for key, value in flattened(settings):
            if isinstance(value, Expression):
                self[key] = value
            elif isinstance(value, tuple) and value and isinstance(value[0], Expression):
                self.update({f"{key}[{i}]": entry for i, entry in enumerate(value)})

    def entries(self, key: str) -> list[str]:
        """The keys of a single value or of a list."""
        return [each for each in (key, *(f"{key}[{i}]" for i in range(3))) if each in self]

    def axes(self, *keys: str) -> set[str]:
        """Those that any of these formulas varies along."""
        return {name for key in keys for name in self._axes if name in self[key].variables}

    def alike(self, *keys: str) -> np.ndarray:
        """For each node, the first that these formulas cannot tell it from."""
        return self._chaos.alike({name for key in keys for name in self[key].variables})

    def groups(self, *keys: str) -> list[np.ndarray]:
        """The nodes, in groups that these formulas cannot tell apart."""
        first = self.alike(*keys)
        return list(np.argsort(first, kind="stable").reshape(len(np.unique(first)), -1))

    def at_nodes(self, key: str) -> np.ndarray:
        """A formula without a position, as (node,)."""
        values = np.broadcast_to(self[key](**self._chaos.values), self._chaos.nodes).copy()
        if not (sound := _physical(key, values)).all():
            self._checked(key, int(sound.argmin()), values[sound.argmin(), ...], {})
        return values

    def on_grid(self, key: str, points: Points) -> Callable[[int], np.ndarray]:
        """From a node to a formula's values, which are 1 long along an axis that it lacks."""
        of_inputs = self[key].at(points)

        def at(node: int) -> np.ndarray:
            values = self._checked(key, node, of_inputs(**self._chaos.node(node)), points)
            return values if values.ndim else values.reshape([1] * len(points))

        return at

    def at_points(self, key: str, node: int, points: Points) -> np.ndarray:
        """In a shape that broadcasts against the points."""
        return self._checked(key, node, self[key](**points, **self._chaos.node(node)), points)

    def _checked(self, key: str, node: int, values: np.ndarray, points: Points) -> np.ndarray:
        if _physical(key, values.min()) and _physical(key, values.max()):
            return values
        negative = not _signed(key) and np.isfinite(values).all() and values.min() < 0
        worst = values.argmin() if negative else _physical(key, values).argmin()
        inputs = sorted(self[key].variables - set(self._axes))
        where = [
            f"{name} = {np.broadcast_to(points[name], values.shape).flat[worst]:.6g}"
            for name in sorted(self.axes(key))
        ]
        where += self._chaos.describe(node) if inputs else []
        cause = "negative" if negative else "not finite, or too large"
        message = f"{key}: is {cause} ({values.flat[worst]:.6g})"
        message += f" at {', '.join(where)}" if where else ""
        for name in inputs:
            law = self._settings.uncertain[name].distribution
            if negative and law in ("normal", "gamma", "lognormal"):
                message += (
                    f"; the {law} law of {name} is unbounded, so its outer nodes lie far out: "
                    'use a bounded one, such as "truncated-normal" or "beta"'
                )
        raise InputError(message)
