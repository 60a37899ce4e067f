"""The cells and weights from which each probe's potential and field are interpolated."""

import itertools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sgmpi.case.physics.evaluation import Formulas
from sgmpi.errors import InputError
from sgmpi.mesh import Axis

if TYPE_CHECKING:
    from sgmpi.case.schema.settings import Settings

_SLACK = 1e-9  # A probe may pass the end of an axis by this share of it.


class Probes(NamedTuple):
    """Linear interpolation between the centres of the cells around each probe, at each node."""

    cells: np.ndarray  # (axis, node, probe, corner)
    weights: np.ndarray  # (node, probe, corner)


def _neighbours(axis: Axis, share: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the cell on either side of a place with its weight. The line goes on up to a wall."""
    place = share * axis.cells - 0.5
    before = np.floor(place).astype(int)
    if axis.walled:
        before = np.clip(before, 0, max(axis.cells - 2, 0))
    return [(before % axis.cells, before + 1 - place), ((before + 1) % axis.cells, place - before)]


def locate_probes(settings: "Settings", formulas: Formulas) -> Probes:
    """Return where the probes are. Raises `InputError` if one is outside any node's box."""
    box, mesh, names = formulas.box, formulas.box.mesh, list(settings.output.probes or ())
    shares = np.empty((mesh.dimensions, formulas.chaos.nodes, len(names)))
    for (probe, name), a in itertools.product(enumerate(names), range(mesh.dimensions)):
        key = f"output.probes.{name}"
        position = formulas.at_nodes(f"{key}[{a}]")
        shares[a, :, probe] = share = (position - box.low[a]) / box.length[a]
        node = int(abs(share - 0.5).argmax())
        if abs(share[node] - 0.5) > 0.5 + _SLACK:
            ends = box.low[a, node], box.low[a, node] + box.length[a, node]
            place, low, high = map(settings.user_units.length, (position[node], *ends))
            moves = np.ptp(share) > 0
            where = f", at {', '.join(formulas.chaos.describe(node))}" if moves else ""
            raise InputError(
                f"{key}: {mesh.names[a]} = {place} is outside the box, which goes from {low} to "
                f"{high}{where}"
            )
    corners = list(itertools.product(*map(_neighbours, mesh.axes, shares)))
    cells = np.stack([[cell for cell, _ in corner] for corner in corners], axis=-1)
    weights = np.stack([np.prod([w for _, w in corner], axis=0) for corner in corners], axis=-1)
    return Probes(cells, weights)
