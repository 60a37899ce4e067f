"""Figures of a run with a gas: its cross sections, its processes, and a discharge's overview."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sgmpi.analysis.quantity_of_interest import VALUE, QuantityOfInterest
from sgmpi.analysis.result import Result
from sgmpi.case.physics.gases import Process
from sgmpi.output.diagnostics.names import AVERAGE, PHASES, PROCESS_POWER
from sgmpi.plots import average_figures, headlines, outcomes, panels, sobol_panels, wall_figures
from sgmpi.plots.canvas import (
    Drawing,
    FigureOptions,
    Results,
    has_maps,
    has_spread,
    new_figure,
    title_of,
    varied_inputs,
)
from sgmpi.plots.cuts import window_caption
from sgmpi.plots.fonts import plain
from sgmpi.plots.labels import label_of, scale_of
from sgmpi.plots.maps import Statistic

_MOST_NAMED, _MOST_CURVES = 10, 6  # processes in one panel: of bars, and of cross sections
_ENERGIES = 0.01, 1000  # the range that is drawn, in eV
_IONIZATION = "ionization_rate"


def _processes(result: Result) -> list[Process]:
    gases = result.verdict.case.gases
    return gases.processes if gases else []


def _cross_sections(axes: Axes, result: Result, species: int, level: float) -> None:
    """Draw a species' cross sections. Past its table's end, each is dotted."""
    case = result.verdict.case
    assert case.gases
    first, stop = case.gases.energies.searchsorted(_ENERGIES)
    rows = np.arange(first, stop, 4)
    energies = case.gases.energies[rows]
    own = [each for each in _processes(result) if each.species == species]
    values = [each.cross_sections(case.gases.energies)[:, rows] for each in own]
    # The largest of each kind is named first, and then the largest of the rest.
    by_size = np.argsort([-each.max() for each in values], kind="stable").tolist()
    leaders = {own[j].kind: j for j in reversed(by_size)}.values()
    largest = list(dict.fromkeys([*leaders, *by_size]))[:_MOST_CURVES]
    for index, (each, at_nodes) in enumerate(zip(own, values, strict=True)):
        if index not in largest:
            axes.plot(energies, case.chaos.shares @ at_nodes, color="0.75", lw=0.6, zorder=1)
            continue
        law = result.statistics_without_warning(xr.DataArray(at_nodes, dims=("node", "energy")))
        shade = panels.colour(sorted(largest).index(index))
        known = np.where(energies <= each.span[1], law.mean, np.nan)
        axes.plot(energies, known, color=shade, label=plain(each.name.partition(" + ")[2]))
        axes.plot(energies, law.mean, ":", color=shade)
        if np.ptp(at_nodes, axis=0).any():
            axes.fill_between(energies, *law.band(level), color=shade, alpha=0.3, lw=0)
    if len(own) > len(largest):
        axes.plot([], [], color="0.75", lw=0.6, label=f"{len(own) - len(largest)} more")
    top = max(each.max() for each in values) or 1e-20
    axes.set(xscale="log", yscale="log", ylim=(top * 1e-4, top * 2))
    label = f"cross section for {plain(case.plasma.species[species].name)} (m²)"
    panels.finish(axes, "energy in the centre-of-mass frame (eV)", label)


def cross_sections(results: Results, options: FigureOptions) -> Figure:
    """Return a panel of cross sections for each species that has any."""
    (result,) = results
    species = sorted({each.species for each in _processes(result)})
    figure, grid = new_figure(1, len(species), title_of(results, options), (6.4, 4.6))
    for axes, index in zip(grid[0], species, strict=True):
        _cross_sections(axes, result, index, options.level)
        panels.legend_above(
            axes, {line.get_label(): line for line in axes.get_legend_handles_labels()[0]}
        )
    return figure


def _powers(axes: Axes, result: Result, level: float) -> None:
    """Draw a bar for the power that each of the main processes takes, with its band."""
    law = result.statistics_without_warning(f"{AVERAGE}/{PROCESS_POWER}")
    factor = scale_of(result, PROCESS_POWER).factor
    mean, low, high = (factor * each.values for each in (law.mean, *law.band(level)))
    order = np.argsort(-abs(mean), kind="stable")
    shown, rest = order[:_MOST_NAMED], order[_MOST_NAMED:]
    processes = _processes(result)
    names = [plain(processes[j].name).replace(": ", ":\n", 1) for j in shown]
    axes.barh(
        names, mean[shown], color=[panels.colour(processes[j].species) for j in shown], alpha=0.6
    )
    if len(rest):
        axes.barh([f"{len(rest)} more"], mean[rest].sum(), color="0.7")
    if has_spread(result):
        axes.hlines(names, low[shown], high[shown], "k")
        panels.set_title(axes, f"each black line is a {panels.band_label(level)}")
    axes.set_ylim(max(len(shown) + bool(len(rest)), 4) - 0.5, -0.5)
    axes.tick_params(axis="y", labelsize="x-small")
    panels.finish(axes, label_of(result, PROCESS_POWER), "")
    axes.margins(x=0.05)


def _ionization(result: Result, options: FigureOptions) -> list[Drawing]:
    """Return a panel of the averaged rate of ionisation, if there is one that varies in space."""
    if not result.settings.ionizes or result.mesh.cells == 1:
        return []
    line = partial(
        panels.profile, results=[result], level=options.level, time=None, cut=options.cut
    )
    return [partial(line, quantity=f"{AVERAGE}/{_IONIZATION}")]


def processes(results: Results, options: FigureOptions) -> Figure:
    """Return the power that each process takes, and where the gas is ionised."""
    (result,) = results
    drawings: list[Drawing] = [
        partial(_powers, result=result, level=options.level),
        *_ionization(result, options),
    ]
    title = f"{title_of(results, options)}\n{window_caption(result)}"
    figure, grid = new_figure(1, len(drawings), title, (6, 4.6))
    for draw, axes in zip(drawings, grid[0], strict=True):
        draw(axes)
    return figure


def overview_rows(results: Results, options: FigureOptions) -> list[list[Drawing]]:
    """Return the panels of a discharge's or a swarm's overview, which must have averages."""
    first, level = results[0], options.level
    light, heavy = headlines.lightest(first), headlines.heaviest(first)
    energies = partial(
        average_figures.energy_probability, results=results, prefix=light, level=level
    )
    powers = partial(_powers, result=first, level=level)
    history = partial(panels.history, results=results, level=level)
    above: list[Drawing] = []
    if has_spread(first):
        question = QuantityOfInterest(VALUE, headlines.headline(first) or "")
        above.append(
            partial(outcomes.strongest_response, result=first, question=question, level=level)
        )
    if first.mesh.cells == 1:
        names = ["temperature_x", *(["number"] if first.history[f"{light}born"].any() else [])]
        return [
            [*(partial(history, quantity=light + q) for q in names), *above],
            [energies, powers],
        ]
    if has_maps(first):
        return [*wall_figures.overview_rows(results, options), [energies, powers]]

    if len(varied_inputs(first)) > 1:
        shares = partial(sobol_panels.first_order, result=first, time=None, cut=options.cut)
        above = [partial(shares, quantity=f"{AVERAGE}/{heavy}density")]
    densities = partial(wall_figures.densities, result=first, group=f"{AVERAGE}/", options=options)
    above = [partial(history, quantity=f"{heavy}number"), densities, *above]
    below: list[Drawing] = [energies]
    if arrival := headlines.main_arrival(first):
        of_wall = partial(wall_figures.arrival_energies, results=results, level=level)
        below.append(partial(of_wall, wall=arrival[0], prefix=arrival[1]))
    if first.settings.ionizes and first.settings.output.phases:
        mean = Statistic(f"{PHASES}/{_IONIZATION}", "mean")
        below.append(
            partial(average_figures.phase_map, result=first, statistic=mean, options=options)
        )
    else:
        below += _ionization(first, options) or [powers]
    return [above, below]
