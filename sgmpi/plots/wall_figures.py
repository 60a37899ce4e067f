"""Figures of an open run: what reaches each wall, and the panels of its overview."""

from collections.abc import Callable
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sgmpi.analysis.quantity_of_interest import VALUE, QuantityOfInterest
from sgmpi.analysis.result import Result
from sgmpi.output.diagnostics.names import AVERAGE, ENERGY_DISTRIBUTION, species_prefixes
from sgmpi.plots import average_figures, outcomes, panels
from sgmpi.plots.canvas import FigureOptions, Results, has_maps, has_spread, new_figure, title_of
from sgmpi.plots.cuts import caption, moment, window_caption
from sgmpi.plots.fonts import plain
from sgmpi.plots.labels import label_of, place_label, time_label
from sgmpi.plots.maps import MapPanel, moments_of

Drawing = Callable[[Axes], object]


def _arrivals(result: Result) -> dict[str, list[str]]:
    """Return the prefixes of the species that each wall has absorbed, if it has any."""
    found = {
        wall: [
            prefix
            for prefix in species_prefixes(result.settings)
            if result.history[f"walls/{wall}/{prefix}absorbed"][-1].any()
        ]
        for wall in result.settings.wall_kinds
    }
    return {wall: prefixes for wall, prefixes in found.items() if prefixes}


def _floating(result: Result) -> list[str]:
    names = (f"walls/{wall}/potential" for wall in result.settings.wall_kinds)
    return [name for name in names if name in result.history]


def has_wall_data(result: Result) -> bool:
    """Return whether any wall has absorbed a particle, or floats."""
    return result.settings.open and bool(_arrivals(result) or _floating(result))


def _absorbed(axes: Axes, results: Results, wall: str, prefixes: list[str], level: float) -> None:
    curves = [
        (r, n, p) for r, n in zip(results, panels.names_of(results), strict=True) for p in prefixes
    ]
    for index, (result, name, prefix) in enumerate(curves):
        words = [name if len(results) > 1 else "", plain(prefix[:-1])]
        quantity = f"walls/{wall}/{prefix}absorbed"
        panels.mean_and_band(axes, result, quantity, level, index, " ".join(words).strip(), None)
    panels.finish(axes, time_label(results[0]), label_of(results[0], f"walls/{wall}/absorbed"))


def _arrival_energies(axes: Axes, results: Results, wall: str, prefix: str, level: float) -> None:
    quantity = f"{AVERAGE}/walls/{wall}/{prefix}{ENERGY_DISTRIBUTION}"
    average_figures.energy_distribution(axes, results, quantity, level)
    average_figures.trim(axes, 1e-3)


def walls(results: Results, options: FigureOptions) -> Figure:
    """Return a row for each wall: what it has absorbed, with what energies, and its potential."""
    first, level = results[0], options.level
    arrivals, averaged = _arrivals(first), all(r.verdict.by_averages for r in results)
    rows: list[list[Drawing]] = []
    for wall in first.settings.wall_kinds:
        prefixes, row = arrivals.get(wall, []), []
        if prefixes:
            row.append(
                partial(_absorbed, results=results, wall=wall, prefixes=prefixes, level=level)
            )
        for prefix in prefixes if averaged else ():
            row.append(
                partial(_arrival_energies, results=results, wall=wall, prefix=prefix, level=level)
            )
        if (potential := f"walls/{wall}/potential") in _floating(first):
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


def _densities(axes: Axes, result: Result, group: str, options: FigureOptions) -> None:
    """Draw all the species' densities in one panel, where a sheath shows as a gap."""
    names = {prefix: f"{group}{prefix}density" for prefix in species_prefixes(result.settings)}
    for index, (prefix, name) in enumerate(names.items()):
        at = moment(result, name, options.time, options.cut)
        panels.mean_and_band(axes, result, name, options.level, index, plain(prefix[:-1]), at)
    panels.finish(axes, place_label(result), label_of(result, f"{group}density"))
    axes.set_ylim(bottom=0)
    panels.set_title(axes, caption(result, at))


def _main_arrival(result: Result) -> tuple[str, str] | None:
    """Return the wall and the prefix of the heaviest species that brings a wall the most energy."""
    masses = {each.prefix: each.mass.max() for each in result.verdict.case.plasma.species}

    def importance(pair: tuple[str, str]) -> tuple[float, float]:
        flux, energy = (
            result.average[f"walls/{pair[0]}/{pair[1]}{q}_mean"] for q in ("flux", "mean_energy")
        )
        return masses[pair[1]], float(flux * energy)

    pairs = [(wall, prefix) for wall, prefixes in _arrivals(result).items() for prefix in prefixes]
    return max(pairs, key=importance, default=None)


def overview_rows(results: Results, options: FigureOptions) -> list[list[Drawing]]:
    """Return the panels of an open run's overview: how it settled, and then what it settled to."""
    first, level = results[0], options.level
    averaged = all(each.verdict.by_averages for each in results)
    group = f"{AVERAGE}/" if averaged else ""
    has_field = first.settings.field.solver != "none"
    heaviest = max(first.verdict.case.plasma.species, key=lambda each: each.mass.max()).prefix
    floating = _floating(first)
    histories = (
        [f"{heaviest}mass", *floating[:1]]
        if averaged
        else [first.leading_quantity, *floating[:1], f"{heaviest}mass"]
    )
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
            below = [partial(_densities, result=first, group=group, options=options)]
            line = partial(
                panels.profile, results=results, level=level, time=options.time, cut=options.cut
            )
            below += [partial(line, quantity=f"{group}potential")] if has_field else []
    arrival = _main_arrival(first) if averaged else None
    if arrival:
        wall, prefix = arrival
        energies = partial(
            _arrival_energies, results=results, wall=wall, prefix=prefix, level=level
        )
        (above if len(below) > 2 else below).append(energies)
    if has_spread(first) and (floating or arrival) and averaged and len(above) < 3:
        name = floating[0] if floating else f"walls/{arrival[0]}/{arrival[1]}flux"  # type: ignore[index]
        question = QuantityOfInterest(VALUE, f"{AVERAGE}/{name}")
        above.append(
            partial(outcomes.strongest_response, result=first, question=question, level=level)
        )
    return [row for row in (above, below) if row]
