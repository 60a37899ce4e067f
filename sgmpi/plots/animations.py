"""GIFs with a frame for each snapshot: of the phase space, or of maps."""

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.figure import Figure

from sgmpi.analysis.result import Result
from sgmpi.output.diagnostics.names import without_species
from sgmpi.plots import phase
from sgmpi.plots.canvas import DISTRIBUTION, FigureOptions, in_a_box, new_figure, title_of
from sgmpi.plots.maps import draw_map, map_title, moments_of, panel_size


def _phase_frames(result: Result, choices: FigureOptions) -> tuple[Figure, Callable[[int], Any]]:
    statistics, prefixes = ["mean", "variance"][: 1 + bool(result.inputs)], choices.prefixes(result)
    figure, grid = new_figure(len(prefixes), len(statistics), title_of([result], choices), (5, 3.8))
    images = {}
    for axes, (prefix, name) in zip(
        grid.flat, itertools.product(prefixes, statistics), strict=True
    ):
        top = np.quantile(phase.phase_values(result, name, slice(None), prefix), 0.9995)
        images[prefix, name] = phase.phase_map(axes, result, name, 0, prefix, float(top))

    def show(row: int) -> None:
        for (prefix, name), image in images.items():
            image.set_data(phase.phase_values(result, name, row, prefix))
            image.axes.title.set_text(phase.phase_title(result, name, row, prefix))

    return figure, show


def _map_frames(result: Result, choices: FigureOptions) -> tuple[Figure, Callable[[int], Any]]:
    statistics, plane = moments_of(result, choices.profile(result)), choices.cut.planes(result)[0]
    places = [{"time": time} | plane for time in result.profiles.time.values]
    size = tuple(1.25 * inches for inches in panel_size(result))
    figure, grid = new_figure(1, len(statistics), title_of([result], choices), (size[0], size[1]))
    images = {
        each: draw_map(
            axes, result, each, places[0], each.scale(each.values(result, p) for p in places)
        )
        for axes, each in zip(grid[0], statistics, strict=True)
    }

    def show(row: int) -> None:
        for statistic, image in images.items():
            image.set_data(statistic.values(result, places[row]).T)
            image.axes.title.set_text(map_title(result, statistic, places[row]))

    return figure, show


def animates_maps(result: Result, quantity: str) -> bool:
    return in_a_box(result) and without_species(quantity) != DISTRIBUTION


def save_animation(result: Result, choices: FigureOptions, path: Path) -> None:
    frames = _map_frames if animates_maps(result, choices.quantity) else _phase_frames
    figure, show = frames(result, choices)
    show(len(result.profiles.time) - 1)  # whose titles are the longest
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or the panels would shiver as the titles change
    count = len(result.profiles.time)
    writer = PillowWriter(fps=min(15, max(1, count // 5)))
    FuncAnimation(figure, show, count, repeat=False).save(path, writer, dpi=80)
