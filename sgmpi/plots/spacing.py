"""The layout of a figure, which keeps its titles, labels, ticks and exponents apart."""

import itertools
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator, ScalarFormatter

_ROOM_FOR_EXPONENT = 18  # in points
_PLAIN_POWERS = (-4, 5)  # Ticks of 1e5 or more, or under 1e-3, share an exponent.
_FULLEST = 0.92  # the share of a panel's width or height that a text may take
_GAP_IN_A_ROW = 0.5  # between tick labels that are side by side, as a share of their font's size
_SMALLEST_TICK_LABEL = 5  # in points


class ClearLayout(ConstrainedLayoutEngine):
    """Constrained layout, with room for the exponents of axes and for long texts.

    By itself, matplotlib lets a title run into the exponent of a colour bar or into the next
    panel's title, and lets a label run into the exponent of a horizontal axis. It also chooses
    the number of ticks without measuring their labels.
    """

    def execute(self, fig: Figure) -> Any:
        panels = [axes for axes in fig.axes if axes.get_subplotspec()]
        _make_room_for_exponents(panels)
        layout = super().execute(fig)
        if any(axes.get_aspect() != "auto" for axes in panels):
            # Maps that are drawn to scale take longer to settle.
            layout = super().execute(fig)
        crowded = [axis for axis in _all_axes(fig) if _is_crowded(axis)]
        if crowded:
            for axis in crowded:
                _thin_out_ticks(axis)
            _make_room_for_exponents(panels)
            layout = super().execute(fig)
        for axes in panels:
            _shrink_long_texts(fig, axes)
        return layout


def _all_axes(figure: Figure) -> list[Axis]:
    """Return the x and the y axis of each panel and colour bar that shows them."""
    every = [each for parent in figure.axes for each in (parent, *parent.child_axes)]
    return [axis for axes in every if axes.axison for axis in (axes.xaxis, axes.yaxis)]


def _tick_labels(axis: Axis) -> list[Text]:
    """Return the labels of the ticks that lie within an axis's limits."""
    low, high = sorted(axis.get_view_interval())
    slack = 1e-9 * (high - low)
    along = 0 if axis is axis.axes.xaxis else 1
    return [
        label
        for label in axis.get_ticklabels(which="both")
        if label.get_text() and low - slack <= label.get_position()[along] <= high + slack
    ]


def _is_crowded(axis: Axis) -> bool:
    """Return whether any two of an axis's tick labels touch, or would be read as one."""
    boxes = []
    for label in _tick_labels(axis):
        gap = _GAP_IN_A_ROW * float(label.get_fontsize()) * axis.axes.figure.dpi / 72
        box = label.get_window_extent()
        boxes.append(box.expanded(1 + gap / (box.width or 1), 1))
    return any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def _thin_out_ticks(axis: Axis) -> None:
    """Give an axis fewer ticks until their labels are clear, or else make the labels smaller."""
    locator = axis.get_major_locator()
    if isinstance(locator, MaxNLocator):
        for intervals in range(len(_tick_labels(axis)), 1, -1):
            locator.set_params(nbins=intervals)
            if not _is_crowded(axis):
                return
    while _is_crowded(axis):
        size = 0.9 * float(_tick_labels(axis)[0].get_fontsize())
        if size < _SMALLEST_TICK_LABEL:
            return
        axis.set_tick_params(which="both", labelsize=size)


def _has_exponent(axis: Axis) -> bool:
    """Return whether an axis will have a factor or an offset, such as 1e18, printed at its end."""
    formatter = axis.get_major_formatter()
    if not isinstance(formatter, ScalarFormatter):
        return False
    formatter.set_powerlimits(_PLAIN_POWERS)
    formatter.set_locs(list(axis.get_majorticklocs()))
    return bool(formatter.get_offset())


def _vertical_axes(axes: Axes) -> list[Axis]:
    """Return the panel's y axis, and that of each of its colour bars."""
    return [axes.yaxis, *(image.colorbar.ax.yaxis for image in axes.images if image.colorbar)]


def _make_room_for_exponents(panels: list[Axes]) -> None:
    """Move the titles up and the x labels down, past any exponents. Titles stay level."""
    exponents = [_has_exponent(axis) for axes in panels for axis in _vertical_axes(axes)]
    for axes in panels:
        if any(exponents) and axes.get_title():
            size = axes.title.get_fontsize()
            axes.set_title(axes.get_title(), fontsize=size, pad=_ROOM_FOR_EXPONENT)
        if _has_exponent(axes.xaxis):
            axes.xaxis.labelpad = _ROOM_FOR_EXPONENT


def _shrink_long_texts(figure: Figure, axes: Axes) -> None:
    """Make a title or a label smaller if it would reach the next panel or the figure's edge."""
    place = axes.get_subplotspec()
    assert place is not None
    rows, columns = place.get_gridspec().get_geometry()
    columns //= len(place.colspan)
    width, height = figure.bbox.size
    box = axes.get_window_extent()
    # Each text is centred on the panel, so the nearer edge of the figure, or its title, limits it.
    to_side = min(box.x0 + box.x1, 2 * width - box.x0 - box.x1) / 2
    middle = (box.y0 + box.y1) / 2
    headings = (text.get_window_extent().y0 for text in figure.texts)
    ceiling = min((bottom for bottom in headings if bottom > middle), default=height)
    to_end = min(middle, ceiling - middle)
    for text in axes.title, axes.xaxis.label:
        _shrink(text, min(width / columns, 2 * to_side), upright=False)
    _shrink(axes.yaxis.label, min(height / rows, 2 * to_end), upright=True)


def _shrink(text: Text, room: float, *, upright: bool) -> None:
    """Lower a text's size until it fits. Letters snap to pixels, so one try may not be enough."""
    for _ in range(4):
        extent = text.get_window_extent()
        length = extent.height if upright else extent.width
        if length <= _FULLEST * room:
            return
        text.set_fontsize(float(text.get_fontsize()) * _FULLEST * room / length)
