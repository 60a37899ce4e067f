"""Remarks on exported numbers that are not what they seem. They hold for any format."""

from sgmpi.analysis.caveats import order_zero_warnings
from sgmpi.analysis.places import moving_axes
from sgmpi.analysis.result import Result
from sgmpi.output.diagnostics.catalogue import density_under
from sgmpi.output.storage import hdf5
from sgmpi.text import listed


def has_vacuum(result: Result) -> bool:
    """Return whether any species leaves a cell empty, at any node and snapshot."""
    densities = {density_under(name) for name in result.quantities("profiles")}
    times = len(result.profiles.time)
    for name in filter(None, densities):
        density = result.profiles[name]
        for rows in hdf5.pieces(times, density.nbytes // max(times, 1)):
            if (density[rows].values <= 0).any():
                return True
    return False


def export_remarks(result: Result, *, on_vacuum: str, on_box: str) -> list[str]:
    """Return a line for an order of 0, a drifting average, a vacuum and an uncertain box.

    `on_vacuum` and `on_box` end the last two, and say what the format offers for them.
    """
    lines = order_zero_warnings(result.settings, result.chaos) + result.verdict.unsettled
    if has_vacuum(result):
        lines.append(
            f"a cell with no plasma has no velocity or temperature, and 0 stands in; {on_vacuum}"
        )
    axes = moving_axes(result.box)
    if axes:
        lines.append(
            f"the box is uncertain, so each cell is a fixed share of it along {listed(axes)}, and "
            f"its position is that in the mean box; {on_box}"
        )
    return lines
