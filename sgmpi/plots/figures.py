"""Whole figures, by kind."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.figure import Figure

from sgmpi.analysis.result import Result
from sgmpi.output.quantities import PROFILES
from sgmpi.plots import panels
from sgmpi.plots.lettering import fonts_for, plain
from sgmpi.text import printable

DPI = 130
_WARNING = "WARNING: "
Results = Sequence[Result]


@dataclass(frozen=True)
class Choices:
    quantity: str = "field_norm"
    level: float = 0.9
    time: float | None = None  # of profiles and maps
    window: Sequence[float] | None = None  # of the fitted rate
    title: str | None = None

    @property
    def history(self) -> str:
        return "field_norm" if self.quantity in PROFILES else self.quantity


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


def _title(results: Results, choices: Choices) -> str:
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


def history(results: Results, choices: Choices) -> Figure:
    figure, axes = new_figure(1, 1, _title(results, choices), (7, 4.2))
    panels.history(axes[0, 0], results, choices.history, choices.level, choices.window)
    return figure


def profiles(results: Results, choices: Choices) -> Figure:
    figure, grid = new_figure(2, 2, _title(results, choices), (4.8, 3.2))
    for axes, quantity in zip(grid.flat, PROFILES, strict=True):
        panels.profile(axes, results, quantity, choices.level, choices.time, quantity == "density")
    return figure


def phase_space(results: Results, choices: Choices, rows: Sequence[int] = ()) -> Figure:
    """One result at up to four times, or several results side by side at one."""
    columns = [(result, panels.snapshot_row(result, choices.time)) for result in results]
    if len(results) == 1 and choices.time is None:
        count = len(results[0].phase_space.time)
        spaced = np.linspace(0, count - 1, min(count, 4)).round().astype(int)
        columns = [(results[0], row) for row in rows or spaced]
    statistics = ["mean", "variance"] if any(result.inputs for result in results) else ["mean"]
    figure, grid = new_figure(len(statistics), len(columns), _title(results, choices))
    for line, statistic in zip(grid, statistics, strict=True):
        for axes, (result, row) in zip(line, columns, strict=True):
            panels.phase_map(axes, result, statistic, row)
    for axes, name in zip(
        grid[0], panels.names_of(results) if len(results) > 1 else [], strict=False
    ):
        axes.set_title(f"{name}\n{axes.get_title()}", fontsize="medium")
    return figure


def conservation(results: Results, choices: Choices) -> Figure:
    figure, axes = new_figure(1, 1, _title(results, choices), (7, 4.2))
    panels.conservation(axes[0, 0], results)
    return figure


def sobol(results: Results, choices: Choices) -> Figure:
    figure, grid = new_figure(len(results), 2, _title(results, choices), (5, 3.8))
    for (left, right), result, name in zip(grid, results, panels.names_of(results), strict=True):
        panels.sobol(left, result, choices.quantity, choices.time)
        along, _, total = panels.sobol_series(result, choices.quantity, choices.time)
        for index, each in enumerate(result.inputs):
            right.plot(along, total[index], color=panels.colour(index), label=plain(each))
        right.set_ylim(-0.02, 1.02)
        panels.finish(right, left.get_xlabel(), "total Sobol index", legend=False)
        words = [name] * (len(results) > 1)
        if choices.quantity in PROFILES:
            moment = result.profiles.time[panels.snapshot_row(result, choices.time)]
            words.append(f"t = {float(moment):g}")
        right.set_title(", ".join(words), fontsize="medium")
    return figure


def overview(results: Results, choices: Choices) -> Figure:
    """Maps and the inputs' panel are those of the first result."""
    first, level, time = results[0], choices.level, choices.time
    drawn: list[Callable[[Any], object]] = [
        lambda axes: panels.history(axes, results, "field_norm", level, choices.window),
        lambda axes: panels.conservation(axes, results),
    ]
    if len(first.inputs) > 1:
        drawn += [lambda axes: panels.sobol(axes, first, "field_norm")]
    elif first.inputs:
        drawn += [lambda axes: panels.order(axes, first)]
    if obstacle("profiles", results) is None:
        row = panels.snapshot_row(first, time)
        maps = 0 if obstacle("phase-space", [first]) else 2 if first.inputs else 1
        for name in ("density", "temperature", "velocity")[: len(drawn) - maps]:
            drawn += [lambda axes, name=name: panels.profile(axes, results, name, level, time)]  # type: ignore[list-item,misc]
        for name in ("mean", "variance")[:maps]:
            drawn += [lambda axes, name=name: panels.phase_map(axes, first, name, row)]  # type: ignore[list-item,misc]
    rows = 2 if len(drawn) > 3 else 1
    figure, grid = new_figure(rows, len(drawn) // rows, _title(results, choices), (4.4, 3.5))
    for axes, draw in zip(grid.flat, drawn, strict=True):
        draw(axes)
    return figure


def save_animation(result: Result, choices: Choices, path: Path) -> None:
    statistics, data = ["mean", "variance"] if result.inputs else ["mean"], result.phase_space
    figure, grid = new_figure(1, len(statistics), _title([result], choices), (5, 3.8))
    images = {
        name: panels.phase_map(axes, result, name, 0, float(data[f"f_{name}"].quantile(0.9995)))
        for axes, name in zip(grid[0], statistics, strict=True)
    }
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or the panels would shiver as the titles change

    def show(row: int) -> Any:
        for name, image in images.items():
            image.set_data(data[f"f_{name}"][row].values.T)
            image.axes.title.set_text(f"{name} of $f$, t = {float(data.time[row]):g}")

    frames = len(data.time)
    writer = PillowWriter(fps=min(15, max(1, frames // 5)))
    FuncAnimation(figure, show, frames, repeat=False).save(path, writer, dpi=80)


FIGURES: dict[str, Callable[[Results, Choices], Figure]] = {
    "overview": overview,
    "history": history,
    "profiles": profiles,
    "phase-space": phase_space,
    "conservation": conservation,
    "sobol": sobol,
}


def obstacle(kind: str, results: Results, quantity: str = "field_norm") -> str | None:
    """Why this kind of figure cannot be drawn, if it cannot."""
    for result in results:
        if not len(result.history.time):
            return f"{result.path} holds no step yet"
        if kind == "sobol" and len(result.inputs) < 2:
            return f"Sobol indices need two inputs or more, and {result.path} has fewer"
        of_space = kind in ("profiles", "phase-space", "animation")
        if (of_space or (kind == "sobol" and quantity in PROFILES)) and not len(
            result.profiles.time
        ):
            return f"{result.path} holds no snapshot"
        if kind in ("phase-space", "animation") and not result.settings.kinetic:
            return f"{result.path} is of a fluid, which has no phase space"
    return "an animation is of one result" if kind == "animation" and len(results) > 1 else None


def save(kind: str, results: Results, choices: Choices, path: Path) -> str | None:
    """Returns a note, if some of the users' words could not be drawn."""
    words = [_title(results, choices), *panels.names_of(results)]
    with fonts_for("".join(words + [name for each in results for name in each.inputs])) as missing:
        if kind == "animation":
            save_animation(results[0], choices, path)
        else:
            FIGURES[kind](results, choices).savefig(path, dpi=DPI)
    if missing:
        return f"no font that matplotlib knows has {missing:.20}, so boxes stand in; see --title"
    return None
