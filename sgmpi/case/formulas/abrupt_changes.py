"""Finding the places where a formula changes abruptly, on the scale of a grid's cells.

Samples cannot show what lies between them, and a run may have ten million steps. So the search
cuts the grid into boxes, and follows those over which the formula's bounds are furthest apart.
Each part of the formula is searched alone, so that a large smooth term cannot hide a brief one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sgmpi.case.formulas.expression import Expression, Part

_PIECES = 16  # into which a box is cut, along one axis at a time
_SMALLEST_BOX = 1e-12  # in cells
_MOST_PLACES = 128
_MOST_OPERATIONS = 4000  # in all the parts that are searched, to limit the time for a huge formula
_TRIALS = 32  # positions along the axes that a part does not use
# A change is abrupt if one cell holds this share of the change over the neighbourhood.
_ABRUPT_SHARE, _NEIGHBOURHOOD = 0.3, 15


@dataclass(frozen=True)
class GridAxis:
    """An axis of space or time. `low` and `spacing` have one value for each node."""

    name: str
    cells: int
    low: np.ndarray
    spacing: np.ndarray
    periodic: bool = False
    is_time: bool = False


@dataclass(frozen=True)
class Grid:
    """The cells, in space and time, at whose centres a run evaluates a formula.

    A position has one array for each axis, and is measured in cells from the low end. `fixed`
    holds the formula's other variables, such as the inputs, with one value for each node.
    """

    axes: Sequence[GridAxis]
    fixed: Mapping[str, np.ndarray]

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return len(self.axes[0].low)

    def coordinates(
        self, node: np.ndarray, position: Sequence[np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Return the value of every variable at these nodes and positions."""
        found = {name: values[node] for name, values in self.fixed.items()}
        for axis, cells in zip(self.axes, position, strict=True):
            found[axis.name] = axis.low[node] + cells * axis.spacing[node]
        return found

    def nearest_inside(self, position: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Return the positions, with any that is outside the grid moved to its edge."""
        pairs = zip(self.axes, position, strict=True)
        return [np.clip(cells, 0, axis.cells) for axis, cells in pairs]

    def spread(
        self,
        formula: Expression | Part,
        node: np.ndarray,
        centre: Sequence[np.ndarray],
        sides: Sequence[float],
        *,
        clipped: bool = True,
    ) -> np.ndarray:
        """Return the gap between a formula's bounds over each box, or infinity if it is unknown.

        If `clipped` is true, the part of a box that lies outside the grid is left out.
        """
        pairs = list(zip(centre, sides, strict=True))
        corners = [[middle + sign * side / 2 for middle, side in pairs] for sign in (-1, 1)]
        if clipped:
            corners = [self.nearest_inside(corner) for corner in corners]
        lows, highs = (self.coordinates(node, corner) for corner in corners)
        boxes = {name: (value, value) for name, value in lows.items()}
        for axis, side in zip(self.axes, sides, strict=True):
            if side:
                boxes[axis.name] = lows[axis.name], highs[axis.name]
        low, high = formula.bounds(boxes)
        shape = np.broadcast_shapes(*(each.shape for each in lows.values()))
        return np.broadcast_to(np.where(np.isfinite(high - low), high - low, np.inf), shape)


class Places(NamedTuple):
    """Points of a grid at which parts of a formula change abruptly."""

    node: np.ndarray  # (place,)
    position: np.ndarray  # (axis, place)
    used: np.ndarray  # (axis, place): whether the part varies along that axis


def abrupt_changes(formula: Expression, grid: Grid) -> Places:
    """Return some places where a part of the formula jumps, peaks, swings fast or is not finite.

    A formula whose parts are all smooth on the scale of a cell has none.
    """
    # The generator only breaks ties. Its seed is fixed so that every rank finds the same places.
    random = np.random.default_rng(0)
    found: list[Places] = []
    operations = 0
    for part in formula.nonlinear_parts([axis.name for axis in grid.axes]):
        operations += part.operations
        if operations > _MOST_OPERATIONS:
            break
        places = _search(part, grid, random)
        if len(places.node):
            found.append(places)
    if not found:
        nowhere = np.zeros((len(grid.axes), 0))
        return Places(np.zeros(0, int), nowhere, nowhere.astype(bool))
    kept = max(_MOST_PLACES // len(found), 2)
    node = np.concatenate([places.node[:kept] for places in found])
    position = np.hstack([places.position[:, :kept] for places in found])
    used = np.hstack([places.used[:, :kept] for places in found])
    return _where_strongest(formula, grid, Places(node, position, used), random)


def _search(part: Part, grid: Grid, random: np.random.Generator) -> Places:
    """Return where one part changes abruptly. The position is 0 on an axis that it lacks."""
    used = np.array([axis.name in part.variables for axis in grid.axes])
    cells = np.array([axis.cells for axis in grid.axes], float)
    node = np.arange(grid.nodes)[:, None]
    centre = np.tile(cells[:, None, None] / 2, (1, grid.nodes, 1))  # (axis, node, box)
    sides = cells * used
    while sides.max() > 0.25:
        centre, sides, _ = _zoom_in(part, grid, centre, sides, random)

    in_cell = grid.spread(part, node, list(centre), list(1.0 * used))
    around = grid.spread(part, node, list(centre), list(_NEIGHBOURHOOD * used))
    abrupt = np.zeros(in_cell.shape, bool)
    for along in np.diag(1.0 * used)[used]:
        narrow = grid.spread(part, node, list(centre), list(np.maximum(along, sides)))
        abrupt |= (narrow >= _ABRUPT_SHARE * around) & (narrow > 0)

    # A spot that is narrow along several axes is seen only by a line that passes through it.
    while used.sum() > 1 and abrupt.any() and sides.max() > _SMALLEST_BOX:
        closer, sides, spread = _zoom_in(part, grid, centre, sides, random)
        if (spread.max(axis=1) < 0.1 * in_cell.max(axis=1)).all():
            break
        centre = closer
    if used.sum() > 1:
        # The boxes now lie on the spot's edge. Scattering them puts some just inside it.
        centre = centre + sides[:, None, None] * random.uniform(-_PIECES, _PIECES, centre.shape)
        # Any that this puts outside the grid are mirrored back into it.
        ends = cells[:, None, None]
        centre = np.clip(ends - abs(ends - abs(centre)), 0, ends)
        abrupt = np.broadcast_to(abrupt.any(axis=1, keepdims=True), centre.shape[1:])
    centre[~used] = 0
    # Each node's best box comes before any node's second best.
    box, at_node = np.nonzero(abrupt.T)
    return Places(at_node, centre[:, at_node, box], np.tile(used[:, None], len(box)))


def _zoom_in(
    part: Part, grid: Grid, centre: np.ndarray, sides: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut the boxes across their longest side, and keep the pieces where the part varies most.

    Return those pieces' centres as (axis, node, box), their sides, and their spreads.
    """
    longest, sides = sides.argmax(), sides.copy()
    sides[longest] /= _PIECES
    pieces = np.repeat(centre[..., None], _PIECES, axis=-1)
    pieces[longest] += sides[longest] * (np.arange(_PIECES) - (_PIECES - 1) / 2)
    spread = grid.spread(part, np.arange(grid.nodes)[:, None, None], list(pieces), list(sides))

    score = np.minimum(spread, 1e300) * (1 + 1e-6 * random.random(spread.shape))
    # Each box's best piece is favoured, or else all the boxes would soon crowd into one place.
    score[score < score.max(axis=-1, keepdims=True)] /= 2
    boxes = np.clip(_MOST_PLACES // grid.nodes, 4, 16)
    best = np.argsort(-score.reshape(grid.nodes, -1), kind="stable")[:, :boxes]
    centre = np.take_along_axis(pieces.reshape(len(sides), grid.nodes, -1), best[None], axis=2)
    return centre, sides, np.take_along_axis(spread.reshape(grid.nodes, -1), best, axis=1)


def _where_strongest(
    formula: Expression, grid: Grid, places: Places, random: np.random.Generator
) -> Places:
    """Fill in each place's missing axes, with the cell where the whole formula changes most."""
    missing = ~places.used
    position = places.position.copy()
    cells = np.array([axis.cells for axis in grid.axes])[:, None, None]
    for axes in np.unique(missing[:, missing.any(axis=0)], axis=1).T:
        alike = (missing == axes[:, None]).all(axis=0)
        trials = np.floor(cells * random.random((len(axes), alike.sum(), _TRIALS))) + 0.5
        trials[~axes] = position[~axes][:, alike, None]
        spread = grid.spread(formula, places.node[alike, None], list(trials), list(1.0 * ~axes))
        position[:, alike] = trials[:, np.arange(alike.sum()), spread.argmax(axis=1)]
    return places._replace(position=position)
