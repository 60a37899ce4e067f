"""GIFs of the phase space or of maps, with a frame for each snapshot."""

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.figure import Figure

from sgmpi.analysis.result import Result
from sgmpi.plots import phase
from sgmpi.plots.canvas import FigureOptions, has_maps, new_figure, title_of
from sgmpi.plots.maps import MapPanel, moments_of, panel_size

_DPI = 80
_ON_SCALE = 0.9995  # the share of a phase space's bins that the colour scale covers


class Film(NamedTuple):
    """A figure, and the function that makes it show the snapshot with a given index."""

    figure: Figure
    show: Callable[[int], Any]


def _phase_film(result: Result, options: FigureOptions) -> Film:
    """Return a film with a row for each species, and columns for the mean and variance of f."""
    statistics = phase.phase_statistics([result])
    prefixes = options.prefixes(result)
    title = title_of([result], options, shows_places=True)
    figure, grid = new_figure(len(prefixes), len(statistics), title, (5, 3.8))
    images = {}
    pairs = itertools.product(prefixes, statistics)
    for axes, (prefix, statistic) in zip(grid.flat, pairs, strict=True):
        values = phase.phase_values(result, statistic, slice(None), prefix)
        top = float(np.quantile(values, _ON_SCALE) or values.max())
        images[prefix, statistic] = phase.phase_map(axes, result, statistic, 0, prefix, top)

    def show(row: int) -> None:
        for (prefix, statistic), image in images.items():
            image.set_data(phase.phase_values(result, statistic, row, prefix))
            image.axes.title.set_text(phase.phase_title(result, statistic, row, prefix))

    return Film(figure, show)


def _map_film(result: Result, options: FigureOptions) -> Film:
    """Return a film of a profile's mean and standard deviation over a plane."""
    statistics = moments_of(result, options.profile(result))
    plane = options.cut.planes(result)[0]
    frames = [{"time": time} | plane for time in result.profiles.time.values]
    width, height = panel_size(result)
    title = title_of([result], options, shows_places=True)
    figure, grid = new_figure(1, len(statistics), title, (1.25 * width, 1.25 * height))
    maps = []
    for axes, statistic in zip(grid.flat, statistics, strict=True):
        scale = statistic.scale(statistic.values(result, at) for at in frames)
        maps.append(MapPanel(axes, result, statistic, frames[0], scale))

    def show(row: int) -> None:
        for each in maps:
            each.show(frames[row])

    return Film(figure, show)


def animates_maps(result: Result, options: FigureOptions) -> bool:
    """Return whether the animation is of maps. Otherwise it is of the phase space."""
    return has_maps(result) and not options.wants_phase_space


def film_of(result: Result, options: FigureOptions) -> Film:
    """Return a film whose layout is fixed, with room for the titles of all its frames.

    If the layout were worked out for each frame, the panels would shake as the titles change.
    """
    make_film = _map_film if animates_maps(result, options) else _phase_film
    film = make_film(result, options)
    panels = film.figure.axes
    frames = []
    for row in range(len(result.profiles.time)):
        film.show(row)
        frames.append([axes.get_title().split("\n") for axes in panels])
    for axes, titles in zip(panels, zip(*frames, strict=True), strict=True):
        lines = itertools.zip_longest(*titles, fillvalue="")
        axes.title.set_text("\n".join(max(versions, key=len) for versions in lines))
    film.figure.draw_without_rendering()
    film.figure.set_layout_engine("none")
    return film


def save_animation(result: Result, options: FigureOptions, path: Path) -> None:
    """Write the animation as a GIF, which lasts about five seconds if it has enough frames."""
    film = film_of(result, options)
    count = len(result.profiles.time)
    writer = PillowWriter(fps=min(15, max(1, count // 5)))
    FuncAnimation(film.figure, film.show, count, repeat=False).save(path, writer, dpi=_DPI)
