"""Evaluating a case's formulas, and refusing any value that is not physical."""

import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sgmpi.case.formulas.expression import Expression
from sgmpi.case.formulas.signs import Sign
from sgmpi.case.physics.box import ALL_NODES, Box, Points
from sgmpi.chaos.basis import Chaos
from sgmpi.errors import InputError

if TYPE_CHECKING:
    from sgmpi.case.schema.settings import Settings

_STEPS_AT_ONCE = 256


class Formulas(dict[str, Expression]):
    """All the formulas of a case, under their dotted keys.

    An entry of a list has its index in its key, as in `plasma[0].drift[1]`. Points are given in
    the mean box, and stand for the points at the same fractions of each node's own box. The
    methods that give values raise `InputError` if one is not finite or has a forbidden sign.
    """

    def __init__(self, settings: "Settings", chaos: Chaos, box: Box) -> None:
        from sgmpi.case.schema.table import described  # Only the root makes a case.

        self._settings = settings
        self.chaos = chaos
        self.box = box
        self._signs: dict[str, Sign] = {}
        for path, value, description in described(settings):
            if isinstance(value, tuple):
                entries = {f"{path}[{i}]": each for i, each in enumerate(value)}
            else:
                entries = {path: value}
            for key, formula in entries.items():
                # A constant's formula is written out within those that use it.
                if isinstance(formula, Expression) and not key.startswith("constants."):
                    assert description and description.sign, f"the schema gives {path} no sign"
                    self[key] = formula
                    self._signs[key] = description.sign

    def _physical(self, key: str, values: np.ndarray) -> np.ndarray:
        """Return where the values are ones that this key may take."""
        lowest, highest = self._signs[key].value
        return (values >= lowest) & (values <= highest)

    def entries(self, key: str) -> list[str]:
        """Return the key itself if it has one formula, or else the keys of its list's entries."""
        return [each for each in (key, *(f"{key}[{i}]" for i in range(3))) if each in self]

    def arguments(self, *keys: str) -> set[str]:
        """Return the variables other than inputs, such as x, t or v, that these formulas use."""
        return {name for key in keys for name in self[key].variables} - set(self.chaos.names)

    def axes(self, *keys: str) -> set[str]:
        """Return the names of the axes along which any of these formulas varies."""
        return self.arguments(*keys) & set(self.box.mesh.names)

    def inputs(self, *keys: str) -> set[str]:
        """Return the inputs that these formulas use, and those that move their points."""
        own = {name for key in keys for name in self[key].variables} & set(self.chaos.names)
        return own | self.box.inputs if self.axes(*keys) else own

    def first_equivalent(self, *keys: str) -> np.ndarray:
        """Return, for each node, the first node at which these formulas have the same values."""
        return self.chaos.first_equivalent(self.inputs(*keys))

    def equivalent_nodes(self, *keys: str) -> list[np.ndarray]:
        """Return the nodes in groups, within which these formulas have the same values."""
        first = self.first_equivalent(*keys)
        order = np.argsort(first, kind="stable")
        return np.split(order, 1 + np.flatnonzero(np.diff(first[order])))

    def at_nodes(self, key: str) -> np.ndarray:
        """Return the values of a formula that uses only the inputs, as (node,)."""
        values = np.broadcast_to(self[key](**self.chaos.values), self.chaos.nodes).copy()
        physical = self._physical(key, values)
        if not physical.all():
            node = int(physical.argmin())
            self.checked(key, node, values[node, ...], {})
        return values

    def on_grid(self, key: str, points: Points) -> Callable[[int], np.ndarray]:
        """Return a function that gives a formula's values on these points, at a node.

        The values have a length of 1 along any axis that the formula does not use.
        """
        of_inputs = None if self.box.inputs else self[key].at(points)

        def at(node: int) -> np.ndarray:
            if of_inputs is None:
                values = self.at_points(key, node, points)
            else:
                values = self.checked(key, node, of_inputs(**self.chaos.node(node)), points)
            return values if values.ndim else values.reshape([1] * len(points))

        return at

    def at_points(self, key: str, node: int, points: Points) -> np.ndarray:
        """Return a formula's values at one node, in a shape that broadcasts with the points."""
        points = self.box.moved(points, node)
        return self.checked(key, node, self[key](**{**points, **self.chaos.node(node)}), points)

    def _unchecked_in_time(
        self, key: str, points: Points, nodes: slice
    ) -> Callable[[Any], np.ndarray]:
        """Return `in_time` without its check. The function also takes an array of times."""
        everywhere = self.box.mesh.broadcast_nodes
        inputs = {name: everywhere(values[nodes]) for name, values in self.chaos.values.items()}
        of_time = self[key].at({**self.box.moved(points, nodes), **inputs})
        zeros = everywhere(np.zeros(self.chaos.nodes)[nodes])
        return lambda time: of_time(t=time) + zeros

    def in_time(
        self, key: str, points: Points, nodes: slice = ALL_NODES
    ) -> Callable[[float], np.ndarray]:
        """Return a function of time that gives a formula's values, as (node, *cells)."""
        of_time = self._unchecked_in_time(key, points, nodes)

        def at(time: float) -> np.ndarray:
            values = of_time(time)
            physical = self._physical(key, values)
            if not physical.all():
                row = int(physical.reshape(len(physical), -1).all(axis=1).argmin())
                node = nodes.start + row
                place = {**self.box.moved(points, node), "t": np.array(time)}
                self.checked(key, node, values[row], place)
            return values

        return at

    def at_steps(
        self, key: str, points: Points, nodes: slice, dt: float
    ) -> Callable[[float], np.ndarray]:
        """Return the same as `in_time`, but quicker, since it works out many steps at once."""
        one_time = self.in_time(key, points, nodes)
        of_times = self._unchecked_in_time(key, points, nodes)

        @functools.lru_cache(2)
        def block(index: int) -> tuple[np.ndarray, np.ndarray]:
            times = (index * _STEPS_AT_ONCE + np.arange(_STEPS_AT_ONCE)) * dt
            values = of_times(self.box.mesh.broadcast_nodes(times)[:, None])
            return values, self._physical(key, values).reshape(len(values), -1).all(axis=1)

        def at(time: float) -> np.ndarray:
            step = round(time / dt)
            values, physical = block(step // _STEPS_AT_ONCE)
            row = step % _STEPS_AT_ONCE
            return values[row] if step * dt == time and physical[row] else one_time(time)

        return at

    def checked(self, key: str, node: int, values: np.ndarray, points: Points) -> np.ndarray:
        """Return the values if they are physical, and otherwise raise `InputError`.

        Here `points` are in the node's own box. They serve only to name the place of a fault.
        """
        if self._physical(key, values.min()) and self._physical(key, values.max()):
            return values
        lowest, _ = self._signs[key].value
        too_low = np.isfinite(values).all() and lowest >= 0 and values.min() < lowest
        if too_low:
            worst = values.argmin()
            cause = "not positive" if lowest else "negative"
        else:
            worst = self._physical(key, values).argmin()
            cause = "not finite, or too large"
        message = f"{key}: is {cause} ({self._value_text(key, values.flat[worst])})"
        point = {
            name: np.broadcast_to(points[name], values.shape).flat[worst]
            for name in self.arguments(key)
        }
        place = self.place(key, node, point)
        if place:
            message += f" at {place}"
        if too_low:
            message += self._unbounded_laws(key)
        raise InputError(message)

    def place(
        self, key: str, node: int, point: Mapping[str, Any], digits: Mapping[str, int] | None = None
    ) -> str:
        """Return a point and a node as a message gives them, such as "t = 2, x = 0.5, a = 1".

        Only the variables that this key depends on are named. A coordinate has 6 digits, unless
        `digits` gives it another number.
        """
        units, words = self._settings.user_units, []
        for name in sorted(self.arguments(key)):
            value = float(point[name])
            style = f".{(digits or {}).get(name, 6)}g"
            if name == "t":
                words.append(f"t = {units.time(value, style)}")
            elif name in self.box.mesh.names:
                words.append(f"{name} = {units.length(value, style)}")
            elif name == "energy" and units.si:
                words.append(f"energy = {value * units.si.temperature:{style}} eV")
            else:  # a distribution's velocity is in its own thermal speeds
                words.append(f"{name} = {value:{style}}")
        if self.inputs(key):
            words += self.chaos.describe(node)
        return ", ".join(words)

    def _value_text(self, key: str, value: float) -> str:
        """Return a key's value for a message, in SI if it has a unit and the case has [units]."""
        units = self._settings.user_units
        if units.si is None or not np.isfinite(value):
            return f"{value:.6g}"
        si = units.si
        sizes = {
            "density": (si.density, "m^-3"),
            "background": (si.density, "m^-3"),
            "temperature": (si.temperature, "eV"),
            "drift": (si.thermal_speed, "m/s"),
            "frequency": (si.plasma_frequency, "/s"),
            "potential": (si.temperature, "V"),
            "electric": (si.temperature / si.debye_length, "V/m"),
            "magnetic": (1 / si.names["tesla"], "T"),
        }
        name = key.rpartition(".")[2].partition("[")[0]
        if name not in sizes:
            return f"{value:.6g}"
        size, symbol = sizes[name]
        return f"{value * size:.6g} {symbol}"

    def _unbounded_laws(self, key: str) -> str:
        """Return the end of a message, with a remedy for each input whose law has no bounds."""
        text = ""
        for name in sorted({self._settings.input_entries[each] for each in self.inputs(key)}):
            entry = self._settings.uncertain[name]
            if not entry.unbounded:
                continue
            if entry.distribution == "truncated-normal":
                remedy = "give it both low and high"
            elif entry.terms:
                remedy = "lower its std, or put the process inside exp(...)"
            else:
                remedy = 'use a bounded one, such as "truncated-normal" or "beta"'
            text += (
                f"; the {entry.distribution} law of {name} is unbounded, so its outer nodes "
                f"lie far out: {remedy}"
            )
        return text
