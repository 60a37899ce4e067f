"""Figures of the time averages: profiles, phases and energy distributions."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sgmpi.analysis.quality import window
from sgmpi.analysis.result import Result
from sgmpi.output.diagnostics.catalogue import is_profile
from sgmpi.output.diagnostics.names import (
    AVERAGE,
    ENERGY_DISTRIBUTION,
    ENERGY_OUTSIDE,
    ENERGY_PROBABILITY,
    PHASES,
    bare_name,
    folder_of,
)
from sgmpi.plots import panels
from sgmpi.plots.canvas import FigureOptions, Results, new_figure, title_of
from sgmpi.plots.cuts import caption, window_caption
from sgmpi.plots.labels import energy_label, label_of, place_label, scale_of
from sgmpi.plots.maps import Statistic, moments_of


def windows_caption(results: Results) -> str:
    """Return words on the results' windows, with a caveat if any plasma had not settled."""
    windows = " and ".join(dict.fromkeys(map(window_caption, results)))
    if any(each.verdict.unsettled for each in results):
        windows += ", while the plasma was still drifting"
    return windows


def _title(results: Results, options: FigureOptions, *, shows_places: bool = True) -> str:
    return f"{title_of(results, options, shows_places=shows_places)}\n{windows_caption(results)}"


def profiles(results: Results, options: FigureOptions) -> Figure:
    """Return a figure with a row of averaged profiles for each species, and one for the field."""
    first = results[0]
    ending = "" if options.cut.along == "x" else f"_{options.cut.along}"
    of_species = "density", f"velocity{ending}", "temperature", "power"
    names = [prefix + name for prefix in options.prefixes(first) for name in of_species]
    names += ["potential", f"field{ending}", *(["charge_density"] if first.species else [])]
    names += ["ionization_rate"] if all(each.settings.ionizes for each in results) else []
    columns = 4 if first.species else 3
    figure, grid = new_figure(-(-len(names) // columns), columns, _title(results, options))
    for axes in grid.flat[len(names) :]:
        axes.remove()
    for axes, name in zip(grid.flat, names, strict=False):
        quantity, legend = f"{AVERAGE}/{name}", name == names[0]
        panels.profile(axes, results, quantity, options.level, None, options.cut, legend=legend)
        if any(window.noisy_power(each.verdict.case, each.verdict.file, name) for each in results):
            panels.set_title(axes, axes.get_title(), "noisy: see output.average_every")
    return figure


def phase_map(axes: Axes, result: Result, statistic: Statistic, options: FigureOptions) -> None:
    """Draw a statistic over the position along a line, and the phase."""
    line = options.cut.line(result)
    values = statistic.values(result, line)
    scale = statistic.scale([values])
    left, right = panels.ends_of(result, options.cut.along)
    image = axes.imshow(
        values,
        cmap=scale.colours,
        vmin=scale.low,
        vmax=scale.high,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(left, right, 0, 1),
    )
    axes.set(
        xlabel=place_label(result, options.cut.along), ylabel="phase, as a share of the period"
    )
    heading = f"{label_of(result, statistic.quantity)}: {statistic.name}"
    panels.set_title(axes, heading, caption(result, line))
    axes.figure.colorbar(image, ax=axes, pad=0.02).formatter.set_useOffset(False)  # type: ignore[attr-defined]


def phases(results: Results, options: FigureOptions) -> Figure:
    """Return maps over position and phase: of the chosen profile, or else of a few main ones."""
    (result,) = results
    if is_profile(options.quantity):
        names = [bare_name(result.settings, options.quantity)]
    else:
        prefixes = options.prefixes(result)
        names = ["potential", *(f"{each}density" for each in prefixes), f"{prefixes[0]}power"]
        names += ["ionization_rate"] if result.settings.ionizes else []
    columns = [moments_of(result, f"{PHASES}/{name}") for name in names]
    figure, grid = new_figure(len(columns[0]), len(columns), _title(results, options), (4.4, 3.4))
    for column_of_axes, statistics in zip(grid.T, columns, strict=True):
        for axes, statistic in zip(column_of_axes, statistics, strict=True):
            phase_map(axes, result, statistic, options)
    return figure


def _is_a_moving_peak(distributions: np.ndarray) -> bool:
    """Return whether the nodes' distributions (node, energy) hardly overlap.

    Their mean is then a row of spikes, one for each node, which says nothing of the plasma.
    """
    own = distributions[distributions.any(axis=1)]
    if len(own) < 2:
        return False
    own = own[np.argsort(own @ np.arange(own.shape[1]))]
    return bool(np.median(np.minimum(own[1:], own[:-1]).sum(axis=1) / own[1:].sum(axis=1)) < 0.3)


def energy_distribution(axes: Axes, results: Results, quantity: str, level: float) -> None:
    """Draw a distribution of energies with its band, or else at each node."""
    for index, (result, name) in enumerate(zip(results, panels.names_of(results), strict=True)):
        law = result.statistics_without_warning(quantity)
        energies = law.mean[law.mean.dims[0]].values * scale_of(result, "energy").factor
        factor = scale_of(result, quantity).factor
        label = name if len(results) > 1 else None
        at_nodes = result.average[bare_name(result.settings, quantity)].values
        if _is_a_moving_peak(at_nodes):
            curves = axes.plot(energies, factor * at_nodes.T, color=panels.colour(index), lw=1)
            curves[0].set_label(f"{label}, at each node" if label else "at each node")
            panels.set_title(axes, "the peak moves with the inputs, so it has no band")
        else:
            panels.banded(axes, result, energies, law, np.array(factor), level, index, label)
        outside = result.average.get(
            folder_of(bare_name(result.settings, quantity)) + ENERGY_OUTSIDE
        )
        if outside is not None and outside.max() > 0.01:
            panels.set_title(axes, f"up to {float(outside.max()):.0%} lie outside output.energy")
    panels.finish(axes, energy_label(results[0]), label_of(results[0], quantity))


def trim(axes: Axes, least: float) -> None:
    """End a panel of distributions where they have all fallen to this share of their peaks."""
    curves = [np.asarray(line.get_data()) for line in axes.lines]
    ends = [x[y > least * y.max()].max() for x, y in curves if y.max() > 0]
    if ends and max(ends) > axes.get_xlim()[0]:
        axes.set_xlim(right=min(1.1 * max(ends), axes.get_xlim()[1]))


def energy_probability(axes: Axes, results: Results, prefix: str, level: float) -> None:
    """Draw an energy probability function on a log scale, where a Maxwellian is straight."""
    energy_distribution(axes, results, f"{AVERAGE}/{prefix}{ENERGY_PROBABILITY}", level)
    panels.show_tails(axes)
    trim(axes, 1e-6)


def energies(results: Results, options: FigureOptions) -> Figure:
    """Return each species' energy distribution, on a linear and on a log scale."""
    prefixes = options.prefixes(results[0])
    title = _title(results, options, shows_places=False)
    figure, grid = new_figure(len(prefixes), 2, title, (5, 3.6))
    for (left, right), prefix in zip(grid, prefixes, strict=True):
        on_the_right = (
            ENERGY_PROBABILITY if all(r.settings.gas for r in results) else ENERGY_DISTRIBUTION
        )
        for axes, name in (left, ENERGY_DISTRIBUTION), (right, on_the_right):
            energy_distribution(axes, results, f"{AVERAGE}/{prefix}{name}", options.level)
        panels.show_tails(right)
        right.get_legend().remove()
        trim(left, 1e-3)
        trim(right, 1e-6)
    return figure
