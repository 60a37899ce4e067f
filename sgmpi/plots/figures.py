"""Whole figures. Each kind is a function of the results and the options, and is in `FIGURES`."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sgmpi.analysis.result import Result
from sgmpi.output.diagnostics.catalogue import describe, is_profile
from sgmpi.output.diagnostics.names import species_prefix
from sgmpi.plots import (
    average_figures,
    gas_figures,
    outcomes,
    panels,
    phase,
    sobol_panels,
    spectra,
    wall_figures,
)
from sgmpi.plots.animations import save_animation
from sgmpi.plots.canvas import (
    FigureOptions,
    Results,
    has_maps,
    has_spread,
    new_figure,
    title_of,
    varied_inputs,
)
from sgmpi.plots.cuts import moment, snapshot_row
from sgmpi.plots.fonts import fonts_for
from sgmpi.plots.labels import InSI
from sgmpi.plots.maps import MapPanel, Plane, Statistic, moments_of, panel_size
from sgmpi.plots.overview import overview

DPI = 130
_MOST_SNAPSHOTS = 4  # side by side


class _MapChoice(NamedTuple):
    """What one panel in a grid of maps shows."""

    result: Result
    statistic: Statistic
    at: Plane


def history(results: Results, options: FigureOptions) -> Figure:
    """Return a figure of one history, with its band and any fitted rate."""
    figure, grid = new_figure(1, 1, title_of(results, options), (7, 4.2))
    panels.history(grid[0, 0], results, options.history(results[0]), options.level, options.window)
    return figure


def _profile_names(result: Result, options: FigureOptions) -> list[str]:
    """Return the profiles to draw. Vectors are given by their components along the line.

    A chosen quantity that is not among them replaces its like, as the potential does the field.
    """
    ending = "" if options.cut.along == "x" else f"_{options.cut.along}"
    of_species = "density", f"velocity{ending}", "temperature"
    names = [prefix + name for prefix in options.prefixes(result) for name in of_species]
    if result.species:
        names += ["charge_density", "potential"]
    names.append(f"field{ending}")
    chosen = options.profile(result)
    if chosen not in names:
        like = species_prefix(chosen) + describe(chosen).name.replace("potential", "field") + ending
        names[names.index(like)] = chosen
    return names


def profiles(results: Results, options: FigureOptions) -> Figure:
    """Return a figure of the density, velocity, temperature and field along a line.

    With species, each has a row, and the last row has the charge, the potential and the field.
    """
    names = _profile_names(results[0], options)
    columns = 3 if results[0].species else 2
    title = title_of(results, options, shows_places=True)
    figure, grid = new_figure(len(names) // columns, columns, title, (4.8, 3.3))
    for axes, name in zip(grid.flat, names, strict=True):
        panels.profile(
            axes, results, name, options.level, options.time, options.cut, legend=name == names[0]
        )
    return figure


def _spaced_rows(result: Result) -> np.ndarray:
    """Return the indices of a few evenly spaced snapshots, but not that of an empty start."""
    times = result.profiles.time.values
    first = int(len(times) > 1 and times[0] == 0 and not result.settings.plasma)
    count = min(len(times) - first, _MOST_SNAPSHOTS)
    return np.linspace(first, len(times) - 1, count).round().astype(int)


def _planes(result: Result, options: FigureOptions) -> list[dict[str, float]]:
    """Return the chosen planes, each with the chosen snapshot's time or the chosen phase."""
    when = moment(result, options.profile(result), options.time, options.cut)
    return [when | plane for plane in options.cut.planes(result)]


def _name_panel(axes: Axes, result: Result, results: Results) -> None:
    """Put the result's name above a panel's title, if there are several results."""
    if len(results) > 1:
        panels.set_title(axes, panels.names_of(results)[results.index(result)], axes.get_title())


def _leave_blank(axes: Axes) -> None:
    """Fill the place of a variance that one of several results does not have."""
    axes.set_axis_off()
    axes.text(0.5, 0.5, "no spread is known", ha="center", transform=axes.transAxes)


def _map_grid(
    results: Results, options: FigureOptions, rows: Sequence[Sequence[_MapChoice]]
) -> Figure:
    """Return a figure with these rows of maps. The maps in a row share their colour scale."""
    title = title_of(results, options, shows_places=True)
    figure, grid = new_figure(len(rows), len(rows[0]), title, panel_size(results[0]))
    for row_of_axes, row in zip(grid, rows, strict=True):
        scale = row[0].statistic.scale(each.statistic.values(each.result, each.at) for each in row)
        for axes, (result, statistic, at) in zip(row_of_axes, row, strict=True):
            if statistic.kind == "std" and not has_spread(result):
                _leave_blank(axes)
            else:
                MapPanel(axes, result, statistic, at, scale)
            _name_panel(axes, result, results)
    return figure


def maps(results: Results, options: FigureOptions) -> Figure:
    """Return a figure with a row of maps for each statistic of a profile.

    The columns are the results if there are several, or else the planes, or else a few times.
    """
    first = results[0]
    planes = _planes(first, options)
    if len(results) > 1:
        columns = [(result, _planes(result, options)[0]) for result in results]
    elif len(planes) == 1 and "time" in planes[0] and options.time is None:
        times = first.profiles.time.values[_spaced_rows(first)]
        columns = [(first, planes[0] | {"time": time}) for time in times]
    else:
        columns = [(first, plane) for plane in planes]

    quantity = options.profile(first)
    statistics = max((moments_of(result, quantity) for result in results), key=len)
    if all(result.settings.replicas > 1 for result in results):
        statistics.append(Statistic(quantity, "mean_error"))
    inputs = varied_inputs(first)
    if len(inputs) > 1 and all(varied_inputs(result) == inputs for result in results):
        statistics += [Statistic(quantity, "sobol_total", name) for name in inputs]
    rows = [[_MapChoice(result, each, at) for result, at in columns] for each in statistics]
    return _map_grid(results, options, rows)


def phase_space(results: Results, options: FigureOptions, rows: Sequence[int] = ()) -> Figure:
    """Return a figure of the mean and variance of f, for each species.

    The columns are the results if there are several, or else a few times. `rows` may give the
    indices of those snapshots.
    """
    first = results[0]
    if len(results) == 1 and options.time is None:
        columns = [(first, row) for row in rows or _spaced_rows(first)]
    else:
        columns = [(result, snapshot_row(result, options.time)) for result in results]
    statistics = phase.phase_statistics(results)
    lines = [(prefix, statistic) for prefix in options.prefixes(first) for statistic in statistics]
    title = title_of(results, options, shows_places=True)
    figure, grid = new_figure(len(lines), len(columns), title)
    for row_of_axes, (prefix, statistic) in zip(grid, lines, strict=True):
        for axes, (result, row) in zip(row_of_axes, columns, strict=True):
            if statistic == "variance" and not has_spread(result):
                _leave_blank(axes)
            else:
                phase.phase_map(axes, result, statistic, row, prefix)
    for axes, (result, _) in zip(grid[0], columns, strict=True):
        _name_panel(axes, result, results)
    return figure


def distribution(results: Results, options: FigureOptions) -> Figure:
    """Return a figure of f(v) with a row for each species, on a linear and on a log scale."""
    prefixes = options.prefixes(results[0])
    figure, grid = new_figure(len(prefixes), 2, title_of(results, options), (5, 3.6))
    for (left, right), prefix in zip(grid, prefixes, strict=True):
        for axes in left, right:
            phase.distribution(axes, results, prefix, options.level, options.time)
        panels.show_tails(right)
        right.get_legend().remove()
    return figure


def spectrum(results: Results, options: FigureOptions) -> Figure:
    """Return a figure of each result's field energy over wavenumber and frequency."""
    figure, grid = new_figure(1, len(results), title_of(results, options), (6.5, 4.4))
    for axes, result in zip(grid.flat, results, strict=True):
        spectra.draw(axes, result, options.cut.along, options.window)
        _name_panel(axes, result, results)
    return figure


def _title_of_number(results: Results, options: FigureOptions) -> str:
    in_a_cell = is_profile(options.quantity) and not options.fixed_place
    return title_of(results, options, shows_places=in_a_cell)


def probability(results: Results, options: FigureOptions) -> Figure:
    """Return a figure of one number's probability density, and its chance of exceeding a value."""
    figure, ((left, right),) = new_figure(1, 2, _title_of_number(results, options), (5, 3.9))
    outcomes.probability(left, right, results, options.question(results), options.level)
    return figure


def response(results: Results, options: FigureOptions) -> Figure:
    """Return a figure of one number against each input."""
    count = len(varied_inputs(results[0]))
    most_columns = 4 if count <= 12 else 5
    rows = math.ceil(count / most_columns)
    size = (6.5, 4) if count == 1 else (3.6, 3.4)
    figure, grid = new_figure(
        rows, math.ceil(count / rows), _title_of_number(results, options), size
    )
    for axes in grid.flat[count:]:
        axes.remove()
    outcomes.response(grid.flat[:count], results, options.question(results), options.level)
    return figure


def conservation(results: Results, options: FigureOptions) -> Figure:
    """Return a figure of the change in mass, momentum and energy."""
    figure, grid = new_figure(1, 1, title_of(results, options), (7, 4.2))
    panels.conservation(grid[0, 0], results)
    return figure


def _sobol_maps(results: Results, options: FigureOptions) -> Figure:
    """Return rows of first-order and total indices for each result, with inputs as columns."""
    rows = []
    for result in results:
        at = _planes(result, options)[0]
        for kind in "sobol_first", "sobol_total":
            indices = (Statistic(options.quantity, kind, name) for name in varied_inputs(result))
            rows.append([_MapChoice(result, statistic, at) for statistic in indices])
    return _map_grid(results, options, rows)


def sobol(results: Results, options: FigureOptions) -> Figure:
    """Return a figure of a quantity's first-order and total Sobol indices, for each result."""
    quantity = options.quantity
    if is_profile(quantity) and has_maps(results[0]):
        return _sobol_maps(results, options)
    title = title_of(results, options, shows_places=is_profile(quantity))
    figure, grid = new_figure(len(results), 2, title, (5, 3.8))
    for (left, right), result, name in zip(grid, results, panels.names_of(results), strict=True):
        sobol_panels.first_order(left, result, quantity, options.time, options.cut)
        shown = name if len(results) > 1 else ""
        sobol_panels.total(right, result, quantity, options.time, options.cut, shown)
    return figure


FIGURES: dict[str, Callable[[Results, FigureOptions], Figure]] = {
    "overview": overview,
    "history": history,
    "profiles": profiles,
    "maps": maps,
    "phase-space": phase_space,
    "conservation": conservation,
    "sobol": sobol,
    "probability": probability,
    "response": response,
    "spectrum": spectrum,
    "distribution": distribution,
    "averages": average_figures.profiles,
    "phases": average_figures.phases,
    "walls": wall_figures.walls,
    "energies": average_figures.energies,
    "cross-sections": gas_figures.cross_sections,
    "processes": gas_figures.processes,
}


def save(kind: str, results: Results, options: FigureOptions, path: Path) -> str | None:
    """Draw one of `FIGURES`, or an "animation", into a file.

    Return a note for the user if some characters of a title or a name could not be drawn.
    """
    words = [title_of(results, options), *panels.names_of(results)]
    words += [name for each in results for name in (*each.inputs, *each.species)]
    with fonts_for("".join(words)) as missing:
        if kind == "animation":
            save_animation(results[0], options, path)
        else:
            FIGURES[kind](results, options).savefig(path, dpi=DPI)
    if missing:
        return f"no font that matplotlib knows has {missing:.20}, so boxes stand in; see --title"
    return None


def save_overview(result_path: Path, picture: Path) -> str | None:
    """Draw the picture that ends a run, in SI if the case has [units]. Return `save`'s note."""
    result = Result(result_path)
    if result.settings.units:
        result = InSI(result_path, like=result)
    return save("overview", [result], FigureOptions(), picture)
