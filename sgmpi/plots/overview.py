"""The first picture of a run. Its first row is over time, and its second is of snapshots."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sgmpi.analysis.result import Result
from sgmpi.plots import gas_figures, outcomes, panels, phase, sobol_panels, wall_figures
from sgmpi.plots.average_figures import windows_caption
from sgmpi.plots.canvas import (
    Drawing,
    FigureOptions,
    Results,
    empty_figure,
    has_maps,
    has_spread,
    title_of,
    varied_inputs,
)
from sgmpi.plots.cuts import snapshot_row
from sgmpi.plots.highlights import clear_numbers, is_steady, liveliest_history, resolved_pictures
from sgmpi.plots.labels import name_of
from sgmpi.plots.maps import MapPanel, Statistic
from sgmpi.plots.obstacles import obstacle
from sgmpi.text import listed

_COLUMNS = 3


def _over_time(results: Results, options: FigureOptions) -> list[Drawing]:
    """Return a history, how its clear numbers follow an input, and the inputs' shares of it."""
    first, level = results[0], options.level
    quantity = liveliest_history(first) if len(results) == 1 else first.leading_quantity
    last: list[Drawing] = []
    if len(varied_inputs(first)) > 1:
        last.append(lambda axes: sobol_panels.first_order(axes, first, quantity, None, options.cut))
    if first.mesh.cells == 1 and obstacle("distribution", results, options) is None:
        prefix, time = options.prefix(first), options.time
        last.append(lambda axes: phase.distribution(axes, results, prefix, level, time))
    if first.verdict.distrust or first.verdict.energy_drift:
        last.insert(0, lambda axes: panels.conservation(axes, results))
    response = partial(outcomes.strongest_response, result=first, level=level)
    numbers = [partial(response, question=each) for each in clear_numbers(first, quantity, options)]
    return [
        lambda axes: panels.history(axes, results, quantity, level, options.window),
        *numbers[: max(_COLUMNS - 1 - len(last), 0)],
        *last[: _COLUMNS - 1],
    ]


def _maps(first: Result, options: FigureOptions, times: Mapping[str, float]) -> list[Drawing]:
    """Return the mean of each profile, and beside it the first spread that is not noise."""
    statistics = [Statistic(name, "mean") for name in times]
    real = [name for name, time in times.items() if not panels.is_near_noise(first, name, time)]
    if real and has_spread(first):
        place = min(list(times).index(real[0]) + 1, _COLUMNS - 1)
        statistics.insert(place, Statistic(real[0], "std"))
    plane = options.cut.planes(first)[0]
    return [
        partial(MapPanel, result=first, statistic=each, at={"time": times[each.quantity]} | plane)
        for each in statistics[:_COLUMNS]
    ]


def _of_snapshots(results: Results, options: FigureOptions) -> list[Drawing]:
    """Return panels of what the snapshots have resolved. If that is nothing, there are none."""
    first = results[0]
    if first.mesh.cells == 1 or obstacle("profiles", results, options):
        return []
    times = resolved_pictures(first, options, _COLUMNS)
    if has_maps(first):
        return _maps(first, options, times)
    of_f = partial(phase.phase_map, result=first, prefix=options.prefix(first))
    line = partial(panels.profile, results=results, level=options.level, cut=options.cut)
    return [
        partial(of_f, statistic=name.removeprefix("f_"), row=snapshot_row(first, time))
        if name.startswith("f_")
        else partial(line, quantity=name, time=time)
        for name, time in times.items()
    ]


def _gather_caveats(all_axes: Sequence[Axes]) -> list[str]:
    """Take the caveats out of the panels' titles, and return each of them once."""
    titles = [axes.get_title().splitlines() for axes in all_axes]
    counts = Counter(line for lines in titles for line in lines[1:] if not line.startswith("t = "))
    caveats = [line for line, count in counts.items() if count > 1 and line != panels.NEAR_NOISE]
    noisy = []
    for axes, lines in zip(all_axes, titles, strict=True):
        if panels.NEAR_NOISE in lines:
            noisy.append(name_of(str(axes.get_gid())))
        panels.set_title(axes, *(x for x in lines if x not in (*caveats, panels.NEAR_NOISE)))
    if noisy:
        whose = listed(list(dict.fromkeys(noisy)))
        caveats.append(f"the spread of the {whose} is near the noise: see particles.replicas")
    return caveats


def _gather_legends(
    figure: Figure, all_axes: Sequence[Axes], shared: Sequence[str], caveats: Sequence[str]
) -> None:
    """Move the legends off the curves.

    The `shared` entries and the caveats go under the figure, and the rest above their panels.
    """
    common: dict[str, Artist] = {}
    for axes in all_axes:
        if (inside := axes.get_legend()) is None:
            continue
        inside.remove()
        handles, labels = axes.get_legend_handles_labels()
        own = dict(zip(labels, handles, strict=True))
        common |= {label: own.pop(label) for label in shared if label in own}
        if own:
            panels.legend_above(axes, own)
    if common or caveats:
        below: dict[str, Any] = {"loc": "outside lower center", "ncols": 5, "frameon": False}
        legend = figure.legend(common.values(), common, **below)
        legend.set_title("\n".join(caveats))


def overview(results: Results, options: FigureOptions) -> Figure:
    """Return a figure of what a run has resolved, for one species.

    Curves are drawn for all the results, and other panels only for the first.
    """
    first = results[0]
    if first.settings.exchanges_particles:
        has_gas = all(each.settings.gas and each.verdict.by_averages for each in results)
        rows = (gas_figures if has_gas else wall_figures).overview_rows(results, options)
        shows_places = len(rows) > 1
    else:
        snapshots = _of_snapshots(results, options)
        is_gas = first.settings.field.solver == "none"  # Its temperature may well be constant.
        steady = snapshots and is_gas and is_steady(first, first.leading_quantity)
        rows = [row for row in ([] if steady else _over_time(results, options), snapshots) if row]
        shows_places = bool(snapshots)
    columns = max(2, *map(len, rows))
    title = title_of(results, options, shows_places=shows_places)
    if first.settings.exchanges_particles and first.verdict.by_averages:
        title += f"\n{windows_caption([first])}"
    figure = empty_figure(title, 4.4 * columns, 3.9 * len(rows))
    # A short row is stretched to the width of the other, so each panel spans several columns.
    spans = figure.add_gridspec(len(rows), math.lcm(*map(len, rows)))
    all_axes = []
    for index, row in enumerate(rows):
        width = spans.ncols // len(row)
        for place, draw in enumerate(row):
            all_axes.append(figure.add_subplot(spans[index, place * width : (place + 1) * width]))
            draw(all_axes[-1])
    caveats = _gather_caveats(all_axes)
    shared = [*panels.shared_labels(options.level), outcomes.NODES, *panels.names_of(results)]
    _gather_legends(figure, all_axes, shared, caveats)
    return figure
