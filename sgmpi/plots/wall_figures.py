"""Figures of an open run: what reaches each wall, and the panels of its overview."""

from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sgmpi.analysis.quantity_of_interest import VALUE, QuantityOfInterest
from sgmpi.analysis.result import Result
from sgmpi.output.diagnostics.names import AVERAGE, ENERGY_DISTRIBUTION, species_prefixes
from sgmpi.plots import average_figures, headlines, outcomes, panels
from sgmpi.plots.canvas import (
    Drawing,
    FigureOptions,
    Results,
    has_maps,
    has_spread,
    new_figure,
    title_of,
)
from sgmpi.plots.cuts import caption, moment, window_caption
from sgmpi.plots.fonts import plain
from sgmpi.plots.labels import label_of, place_label, time_label
from sgmpi.plots.maps import MapPanel, moments_of


def has_wall_data(result: Result) -> bool:
    """Return whether any wall has absorbed a particle, or floats."""
    return result.settings.open and bool(
        headlines.arrivals(result) or headlines.floating_potentials(result)
    )


def _absorbed(axes: Axes, results: Results, wall: str, prefixes: list[str], level: float) -> None:
    curves = [
        (r, n, p) for r, n in zip(results, panels.names_of(results), strict=True) for p in prefixes
    ]
    for index, (result, name, prefix) in enumerate(curves):
        words = [name if len(results) > 1 else "", plain(prefix[:-1])]
        quantity = f"walls/{wall}/{prefix}absorbed"
        panels.mean_and_band(axes, result, quantity, level, index, " ".join(words).strip(), None)
    panels.finish(axes, time_label(results[0]), label_of(results[0], f"walls/{wall}/absorbed"))


def arrival_energies(axes: Axes, results: Results, wall: str, prefix: str, level: float) -> None:
    """Draw the distribution of the energies with which a species reaches a wall."""
    quantity = f"{AVERAGE}/walls/{wall}/{prefix}{ENERGY_DISTRIBUTION}"
    average_figures.energy_distribution(axes, results, quantity, level)
    average_figures.trim(axes, 1e-3)


def walls(results: Results, options: FigureOptions) -> Figure:
    """Return a row for each wall: what it has absorbed, with what energies, and its potential."""
    first, level = results[0], options.level
    arrivals, averaged = headlines.arrivals(first), all(r.verdict.by_averages for r in results)
    rows: list[list[Drawing]] = []
    for wall in first.settings.wall_kinds:
        prefixes, row = arrivals.get(wall, []), []
        if prefixes:
            row.append(
                partial(_absorbed, results=results, wall=wall, prefixes=prefixes, level=level)
            )
        for prefix in prefixes if averaged else ():
            row.append(
                partial(arrival_energies, results=results, wall=wall, prefix=prefix, level=level)
            )
        if (potential := f"walls/{wall}/potential") in headlines.floating_potentials(first):
            row.append(partial(panels.history, results=results, quantity=potential, level=level))
        rows += [list(row)] if row else []
    title = title_of(results, options)
    if averaged:
        title += f"\nthe energies are {window_caption(first)}"
    figure, grid = new_figure(len(rows), max(map(len, rows)), title, (4.6, 3.6))
    for drawings, row_of_axes in zip(rows, grid, strict=True):
        for axes in row_of_axes[len(drawings) :]:
            axes.remove()
        for draw, axes in zip(drawings, row_of_axes, strict=False):
            draw(axes)
    return figure


def densities(axes: Axes, result: Result, group: str, options: FigureOptions) -> None:
    """Draw all the species' densities in one panel, where a sheath shows as a gap."""
    names = {prefix: f"{group}{prefix}density" for prefix in species_prefixes(result.settings)}
    for index, (prefix, name) in enumerate(names.items()):
        at = moment(result, name, options.time, options.cut)
        panels.mean_and_band(axes, result, name, options.level, index, plain(prefix[:-1]), at)
    panels.finish(axes, place_label(result), label_of(result, f"{group}density"))
    axes.set_ylim(0, 1.08 * axes.dataLim.y1 or None)
    panels.set_title(axes, caption(result, at))


def overview_rows(results: Results, options: FigureOptions) -> list[list[Drawing]]:
    """Return the panels of an open run's overview: how it settled, and then what it settled to."""
    first, level = results[0], options.level
    averaged = all(each.verdict.by_averages for each in results)
    group = f"{AVERAGE}/" if averaged else ""
    has_field = first.settings.field.solver != "none"
    heaviest = headlines.heaviest(first)
    floating = headlines.floating_potentials(first)
    population = f"{heaviest}number"
    numbers = first.history[population]
    if (numbers == numbers[0]).all():  # as between thermal walls
        population = f"{heaviest}temperature_x"
    histories = [population, *floating[:1]]
    if not averaged:
        histories = list(dict.fromkeys([first.leading_quantity, *histories]))
    above: list[Drawing] = [
        partial(panels.history, results=results, quantity=q, level=level, window=options.window)
        for q in histories
    ]
    below: list[Drawing] = []
    if first.mesh.cells > 1 and (averaged or len(first.profiles.time)):
        if has_maps(first):
            statistics = moments_of(first, f"{group}{heaviest}density")
            statistics += moments_of(first, f"{group}potential")[: int(has_field)]
            at = (
                moment(first, f"{group}potential", options.time, options.cut)
                | options.cut.planes(first)[0]
            )
            below = [partial(MapPanel, result=first, statistic=each, at=at) for each in statistics]
        else:
            below = [partial(densities, result=first, group=group, options=options)]
            line = partial(
                panels.profile, results=results, level=level, time=options.time, cut=options.cut
            )
            below += [
                partial(
                    line, quantity=group + ("potential" if has_field else f"{heaviest}temperature")
                )
            ]
    arrival = headlines.main_arrival(first) if averaged else None
    if arrival:
        wall, prefix = arrival
        energies = partial(arrival_energies, results=results, wall=wall, prefix=prefix, level=level)
        (above if len(below) > 2 else below).append(energies)
    if has_spread(first) and (name := headlines.headline(first)) and len(above) < 3:
        question = QuantityOfInterest(VALUE, name)
        above.append(
            partial(outcomes.strongest_response, result=first, question=question, level=level)
        )
    return [row for row in (above, below) if row]
