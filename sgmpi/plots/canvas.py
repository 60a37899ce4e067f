"""What every figure starts from: the user's choices, a grid of panels, and a title."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure

from sgmpi.analysis.quantity_of_interest import VALUE, QuantityOfInterest
from sgmpi.analysis.result import Result
from sgmpi.output.diagnostics.catalogue import is_profile
from sgmpi.output.diagnostics.names import species_prefix, species_prefixes, without_species
from sgmpi.plots.cuts import Cut
from sgmpi.plots.fonts import plain
from sgmpi.text import printable

DISTRIBUTION = "f"  # as a quantity, it asks for an animation of the phase space
_WARNING = "WARNING: "
Results = Sequence[Result]


@dataclass(frozen=True)
class FigureOptions:
    quantity: str = "field_norm"
    level: float = 0.9
    time: float | None = None  # of profiles and maps
    window: Sequence[float] | None = None  # of the fitted rate
    title: str | None = None
    cut: Cut = field(default_factory=Cut)
    asked: str = VALUE  # what of the quantity a density or a response is of

    def history(self, result: Result) -> str:
        of_space = is_profile(self.quantity) or without_species(self.quantity) == DISTRIBUTION
        return result.leading_quantity if of_space else self.quantity

    def question(self, results: Results) -> QuantityOfInterest:
        """As for the other figures, a window is cut short where it passes the end of a run."""
        end = min(float(result.history.time[-1]) for result in results)
        window = self.window and [
            max(self.window[0], 0),
            max(min(self.window[1], end), self.window[0]),
        ]
        return QuantityOfInterest(self.asked, self.quantity, window, self.time, self.cut.through)

    def prefixes(self, result: Result) -> list[str]:
        """Of the species to show: the quantity's own, or else all."""
        return (
            [own] if (own := species_prefix(self.quantity)) else species_prefixes(result.settings)
        )

    def prefix(self, result: Result) -> str:
        """Where there is room for only one."""
        return self.prefixes(result)[0]

    def profile(self, result: Result) -> str:
        return self.quantity if is_profile(self.quantity) else f"{self.prefix(result)}density"


def new_figure(rows: int, columns: int, title: str, size: tuple[float, float] = (4.2, 3.2)) -> Any:
    """A figure and its grid of axes. `size` is one panel's, in inches."""
    width = size[0] * columns
    lines = [
        part
        for line in title.split("\n")
        for part in textwrap.wrap(printable(line), int(9 * width))
    ]
    figure = Figure((width, size[1] * rows + 0.1 + 0.2 * max(len(lines), 1)), layout="constrained")
    figure.suptitle(
        plain("\n".join(lines)), color="#B00000" if title.startswith(_WARNING) else "black"
    )
    return figure, figure.subplots(rows, columns, squeeze=False)


def title_of(results: Results, choices: FigureOptions) -> str:
    titles = {result.title or result.path.stem for result in results}
    title = choices.title or (titles.pop() if len(titles) == 1 else "")
    warnings = [
        f"{_WARNING}{f'{result.path.name}: ' * (len(results) > 1)}{result.verdict.distrust}\n"
        for result in results
        if result.verdict.distrust
    ]
    return (
        "".join(warnings)
        + title
        + " (incomplete)" * (not all(result.complete for result in results))
    )


def in_a_box(result: Result) -> bool:
    return result.mesh.dimensions > 1
