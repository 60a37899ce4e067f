"""Warnings on numbers that are not what they seem.

They cover a quantity that does not exist, a spread that no node shows, and a place that moves.
"""

import numpy as np
import xarray as xr

from sgmpi.analysis.places import moving_axes, positions_at_nodes, share_of_box
from sgmpi.case.physics.box import Box
from sgmpi.case.schema.settings import Settings
from sgmpi.chaos.basis import Chaos
from sgmpi.output.diagnostics.catalogue import describe
from sgmpi.text import listed

# An array that has NaN for what does not exist gives the cause in the attribute of this name.
WHY_MISSING = "why_missing"
NO_PLASMA = "there is no plasma there"
NONE_ARRIVED = "none reached that wall"
NO_SPECIES = "that species has no particles there"
OUTSIDE_THE_BOX = "the place is outside the box"
NO_FIELD = 'a neutral gas (field.solver = "none") has no field'
NO_INPUT = "the case has no uncertain input, so there is no spread, and a probability is 0 or 1"
_OF_THE_FIELD = ("field", "field_norm", "field_energy", "potential")


def only_where(values: xr.DataArray, exists: xr.DataArray | bool, cause: str) -> xr.DataArray:
    """Return the values with NaN wherever they do not exist, and with the cause if there is any."""
    if np.all(exists):
        return values
    return values.where(exists).assign_attrs({**values.attrs, WHY_MISSING: cause})


def lacks_field(settings: Settings, quantity: str) -> bool:
    """Return whether this is a quantity of the field, in a case that has no field."""
    return settings.field.solver == "none" and describe(quantity).name in _OF_THE_FIELD


def inputs_without_spread(settings: Settings, chaos: Chaos) -> list[str]:
    """Return the names of the inputs whose effect the run cannot show, since their order is 0.

    A fluid is solved at each node apart, so several nodes show its spread at any order.
    """
    return [
        each.name
        for each in chaos.inputs
        if each.order == 0 and (each.nodes == 1 or settings.kinetic)
    ]


def unseen_by_errors(chaos: Chaos, *, noisy: bool) -> list[str]:
    """Return the sources of error that no error bar sees. `noisy` says that noise is unmeasured."""
    found = ["the mesh", "the time step"]
    if any(each.nodes == 1 or (each.order == 0 and chaos.projected) for each in chaos.inputs):
        found.append("the inputs of order 0")
    if noisy:
        found.append(f"the particle noise{' that all nodes share' if chaos.nodes > 1 else ''}")
    return found


def order_zero_warnings(settings: Settings, chaos: Chaos) -> list[str]:
    """Return a line on the inputs of order 0, if there are any."""
    names = inputs_without_spread(settings, chaos)
    if not names:
        return []
    if all(each.nodes == 1 for each in chaos.inputs if each.name in names):
        cause = "one node shows no spread"
    else:
        cause = "the particles move alike at all the nodes"
    if chaos.nodes == 1:
        effect = "the standard deviation, quantiles and probabilities are unknown"
    else:
        effect = "the spread, quantiles, probabilities and Sobol indices leave that part out"
    return [f"the order is 0 for {listed(names)}, and {cause}, so {effect}; raise the order"]


def moving_place_warnings(settings: Settings, box: Box, values: xr.DataArray) -> list[str]:
    """Return a line for each axis along which the values are of one cell, and that cell moves."""
    length = settings.user_units.length
    lines = []
    for name in moving_axes(box):
        if name not in values.coords or values[name].ndim:
            continue
        position = float(values[name])
        share = share_of_box(box, name, position)
        positions = positions_at_nodes(box, name, share)
        lines.append(
            f"the box is uncertain, so {name} = {length(position, '.4g')} is a share of the box: "
            f"{share:.1%} of the way along it, which is from {length(positions.min(), '.4g')} to "
            f"{length(positions.max(), '.4g')} at the nodes; --fixed-place, or fixed_place=True "
            "in Python, keeps to one position"
        )
    return lines
