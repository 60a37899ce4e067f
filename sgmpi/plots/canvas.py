"""What every figure starts from: the user's options, a grid of panels, and a title."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sgmpi.analysis.caveats import inputs_without_spread
from sgmpi.analysis.quantity_of_interest import VALUE, QuantityOfInterest
from sgmpi.analysis.result import Result
from sgmpi.output.diagnostics.catalogue import is_profile
from sgmpi.output.diagnostics.names import (
    bare_name,
    species_prefix,
    species_prefixes,
    without_species,
)
from sgmpi.plots.cuts import Cut
from sgmpi.plots.fonts import plain
from sgmpi.plots.headlines import headline
from sgmpi.plots.spacing import ClearLayout
from sgmpi.text import listed, printable

DISTRIBUTION = "f"  # As a quantity, this asks for the phase space.
_WARNING = "WARNING: "
_MOVING_PLACES = "The box is uncertain, so each place is a fixed share of it"
_LETTERS_AN_INCH = 9  # of a figure's title
Results = Sequence[Result]
Drawing = Callable[[Axes], object]  # It draws one panel on the axes that it is given.


@dataclass(frozen=True)
class FigureOptions:
    """What the user asks of a figure. Times and places are in normalised units.

    Attributes
    ----------
    quantity
        The name of a history, a profile or a mode, or "f". It may begin with a species.
    level
        The probability within a band.
    time
        The time of profiles, maps and values. By default it is the last.
    window
        The first and last time of a fit or a spectrum.
    title
        A title in place of the case's own.
    cut
        The line or the planes to show, in 2D and 3D.
    asked
        Which number the probability and response figures show: a kind of `QuantityOfInterest`.
    fixed_place
        Whether that number is taken at one position, and not in a cell that moves with the box.
    named
        Whether the user named the quantity. If not, its species does not hide the others.
    """

    quantity: str = "field_norm"
    level: float = 0.9
    time: float | None = None
    window: Sequence[float] | None = None
    title: str | None = None
    cut: Cut = field(default_factory=Cut)
    asked: str = VALUE
    fixed_place: bool = False
    named: bool = True

    @property
    def wants_phase_space(self) -> bool:
        """Return whether the quantity is the distribution function."""
        return without_species(self.quantity) == DISTRIBUTION

    def history(self, result: Result) -> str:
        """Return the history to draw: the quantity if it is one, or else the result's default."""
        if is_profile(self.quantity) or self.wants_phase_space:
            return result.leading_quantity
        return self.quantity

    def profile(self, result: Result) -> str:
        """Return the profile to draw: the quantity if it is one, or else a density."""
        return self.quantity if is_profile(self.quantity) else f"{self.prefix(result)}density"

    def question(self, results: Results) -> QuantityOfInterest:
        """Return the number that is asked for. Its window is cut short to fit all the runs."""
        window = None
        if self.window:
            start, end = self.window
            shortest_run = min(float(result.history.time[-1]) for result in results)
            window = [max(start, 0), max(min(end, shortest_run), start)]
        is_left_open = not self.named and self.asked == VALUE and self.time is None
        quantity = (headline(results[0]) if is_left_open else None) or self.quantity
        return QuantityOfInterest(
            self.asked, quantity, window, self.time, self.cut.through, self.fixed_place
        )

    def prefixes(self, result: Result) -> list[str]:
        """Return the prefixes of the species to show: the quantity's own, or else all."""
        own = species_prefix(bare_name(result.settings, self.quantity))
        return [own] if own and self.named else species_prefixes(result.settings)

    def prefix(self, result: Result) -> str:
        """Return the prefix of the species to show, where there is room for only one."""
        return self.prefixes(result)[0]


def varied_inputs(result: Result) -> list[str]:
    """Return the inputs whose effect the run shows, which are those of an order above 0."""
    fixed = inputs_without_spread(result.settings, result.chaos)
    return [name for name in result.inputs if name not in fixed]


def has_spread(result: Result) -> bool:
    """Return whether the result has a band, a variance and probabilities to draw."""
    return bool(varied_inputs(result))


def has_maps(result: Result) -> bool:
    """Return whether the result has two or three space dimensions."""
    return result.mesh.dimensions > 1


def empty_figure(title: str, width: float, height: float) -> Figure:
    """Return a figure with so many inches for its panels. A title that warns is drawn in red."""
    lines = [
        part
        for line in title.split("\n")
        for part in textwrap.wrap(printable(line), int(_LETTERS_AN_INCH * width))
    ]
    figure = Figure((width, height + 0.1 + 0.2 * max(len(lines), 1)), layout=ClearLayout())
    colour = "#B00000" if title.startswith(_WARNING) else "black"
    figure.suptitle(plain("\n".join(lines)), color=colour)
    return figure


def new_figure(rows: int, columns: int, title: str, size: tuple[float, float] = (4.2, 3.2)) -> Any:
    """Return a figure and its array of axes, of shape (rows, columns).

    `size` is the width and height of one panel, in inches.
    """
    panel_width, panel_height = size
    figure = empty_figure(title, panel_width * columns, panel_height * rows)
    return figure, figure.subplots(rows, columns, squeeze=False)


def title_of(results: Results, options: FigureOptions, *, shows_places: bool = False) -> str:
    """Return a figure's title, after any warnings and before any notes on what it leaves out.

    `shows_places` says whether the figure is of cells, which move if the box is uncertain.
    """
    warnings, notes = [], []
    for result in results:
        whose = f"{result.path.name}: " if len(results) > 1 else ""
        if result.verdict.distrust:
            warnings.append(f"{_WARNING}{whose}{result.verdict.distrust}")
        fixed = inputs_without_spread(result.settings, result.chaos)
        if fixed:
            lack = (
                "that part of the spread is missing" if has_spread(result) else "no spread is known"
            )
            notes.append(f"{whose}The order is 0 for {listed(fixed)}, so {lack}")
    if shows_places and any(result.uncertain_box for result in results):
        notes.append(_MOVING_PLACES)

    own_titles = {result.title or result.path.stem for result in results}
    title = options.title or (own_titles.pop() if len(own_titles) == 1 else "")
    if not all(result.complete for result in results):
        title += " (incomplete)"
    return "\n".join([*warnings, title, *notes])
