"""Panels that show one uncertain number: its law, and how it follows each input."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from sgmpi.analysis.quantity_of_interest import VALUE, QuantityOfInterest
from sgmpi.analysis.result import Result
from sgmpi.analysis.statistics import Statistics
from sgmpi.chaos.laws import LogUniform
from sgmpi.chaos.response import even_levels, standard_points
from sgmpi.errors import InputError
from sgmpi.plots.cuts import when_and_where
from sgmpi.plots.fonts import plain
from sgmpi.plots.labels import name_of, scale_of_answer
from sgmpi.plots.panels import colour, finish, names_of

_TAIL = 0.001  # the probability that may be off each end of an axis
_ROUGH = "rough: `sgmpi stats` says why"


class _Shown(NamedTuple):
    result: Result
    law: Statistics
    factor: float
    colour: str
    name: str  # among several results


def _answers(
    results: Sequence[Result], question: QuantityOfInterest
) -> tuple[list[_Shown], str, str]:
    """Each result's, then the number's name and a caption."""
    answers = [question.evaluate(result) for result in results]
    captions = list(map(when_and_where, results, answers))
    alike, shown = len(set(captions)) == 1, []
    for i, (result, name) in enumerate(zip(results, names_of(results), strict=True)):
        if np.isnan(answers[i].law.mean):
            raise InputError(f"{result.path}: no node has a {question.kind} of {question.quantity}")
        name = name + f", {captions[i]}" * (not alike) if len(results) > 1 else ""
        factor = scale_of_answer(result, question).factor
        shown.append(_Shown(result, answers[i].law, factor, colour(i), name))
    label = f"{question.kind} of the " * (question.kind != VALUE) + name_of(question.quantity)
    words = captions[:1] * alike + [_ROUGH] * any(each.law.warnings for each in shown)
    return shown, label + scale_of_answer(results[0], question).suffix, "; ".join(words)


def _density(axes: Axes, values: np.ndarray, level: float, shade: str, alone: bool) -> None:
    """A histogram, since smoothing would spill past the ends of a bounded law."""
    shares = [_TAIL, (1 - level) / 2, (1 + level) / 2, 1 - _TAIL]
    least, low, high, most = np.quantile(values, shares)
    counts, edges = np.histogram(values, 50, (least, most))
    heights = counts / len(values) / np.diff(edges)
    axes.stairs(heights, edges, color=shade, lw=1.5)
    label = f"{100 * level:g}%: {low:.4g} to {high:.4g}" if alone else None
    axes.stairs(heights, edges.clip(low, high), fill=True, color=shade, alpha=0.22, label=label)


def probability(
    left: Axes, right: Axes, results: Sequence[Result], question: QuantityOfInterest, level: float
) -> None:
    """The density, and the chance of being above each value."""
    shown, label, caption = _answers(results, question)
    for result, law, factor, shade, name in shown:
        values = factor * law.outcomes(even_levels(len(result.inputs), 2**16)).values
        mean, std = factor * float(law.mean), factor * float(law.std)
        if np.ptp(values) > 1e-9 * abs(mean):
            _density(left, values, level, shade, alone=not name)
        left.axvline(
            mean, color=shade, ls="--", lw=1, label=f"{name or 'mean'}: {mean:.4g} ± {std:.2g}"
        )
        chances = np.linspace(_TAIL, 1 - _TAIL, 400)
        right.plot(np.quantile(values, 1 - chances), chances, color=shade)
    finish(left, label, "probability density")
    finish(right, label, "probability of more")
    left.margins(x=0.04)
    left.set_ylim(0, 1.25 * left.get_ylim()[1])  # room for the legend
    right.set(xlim=left.get_xlim(), ylim=(0, 1))
    for axes in left, right:
        axes.locator_params("x", nbins=6)
    left.set_title(caption, fontsize="medium")


def response(
    panels: Iterable[Any], results: Sequence[Result], question: QuantityOfInterest, level: float
) -> None:
    """A panel for each input: the mean over the others, their band, and the nodes' own values."""
    shown, label, caption = _answers(results, question)
    panels = list(panels)
    for result, law, factor, shade, name in shown:
        chaos = result.chaos
        others = standard_points(chaos, even_levels(len(panels), 256 if len(panels) > 1 else 1))
        for i, (axes, each) in enumerate(zip(panels, chaos.inputs, strict=True)):
            along = each.law.standard_quantile(np.array([_TAIL, 1 - _TAIL]))
            along = np.linspace(along[0], along[1], 60)
            points = np.tile(others, (len(along), 1, 1))
            points[:, :, i] = along[:, None]
            values = law.surrogate(points.reshape(-1, len(panels))).values.reshape(len(along), -1)
            x, values = each.law.from_standard(along), factor * values
            line = "expansion" if len(panels) == 1 else "mean over the others"
            axes.plot(x, values.mean(axis=1), color=shade, label=name or line)
            if len(panels) > 1:
                edges = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=1)
                band = None if name else f"{100 * level:g}% band"
                axes.fill_between(x, *edges, color=shade, alpha=0.22, lw=0, label=band)
            own, size = chaos.values[each.name], 16 if chaos.nodes < 30 else 4
            near = (own >= x[0]) & (own <= x[-1])
            axes.scatter(
                own[near],
                factor * law.by_node.values[near],
                size,
                shade,
                label=None if name else "nodes",
            )
            if isinstance(each.law, LogUniform) and x[-1] > 10 * x[0]:
                axes.set_xscale("log")
            if len(shown) == 1 < len(panels):
                axes.set_title(f"Sobol index {float(law.sobol_first[i]):.2f}", fontsize="medium")
    for axes, name in zip(panels, results[0].inputs, strict=True):
        leftmost = axes.get_subplotspec().is_first_col()
        finish(axes, plain(name), label * leftmost, legend=axes is panels[0])
        if axes is not panels[0]:
            axes.sharey(panels[0])
    panels[0].autoscale(axis="y")
    panels[0].figure.supxlabel(caption, fontsize="medium")
