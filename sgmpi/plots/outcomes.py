"""Panels that show one uncertain number: its distribution, and how it depends on each input."""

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
from sgmpi.output.diagnostics.catalogue import density_under
from sgmpi.plots.canvas import varied_inputs
from sgmpi.plots.cuts import when_and_where
from sgmpi.plots.fonts import plain
from sgmpi.plots.labels import name_of, scale_of_answer
from sgmpi.plots.panels import BAND_OPACITY, band_label, colour, finish, names_of, set_title
from sgmpi.plots.sparse_cells import occupancy
from sgmpi.text import share_with_error, with_error

_TAIL = 0.001  # the probability that may be off each end of an axis
_SAMPLES = 2**16  # of the inputs, for a probability density
_SAMPLES_OF_OTHERS = 256  # of the other inputs, at each point of a response curve
_CURVE_POINTS = 60
NODES = "nodes"  # in a legend
_ROUGH = "rough: `sgmpi stats` says why"


class _Outcome(NamedTuple):
    """One result's number, and how to draw it."""

    result: Result
    law: Statistics
    exists: np.ndarray  # (node,): whether each node has a value
    factor: float  # to the figure's units
    colour: str
    name: str  # It is empty unless there are several results.


class _Comparison(NamedTuple):
    """The same number in each result."""

    outcomes: list[_Outcome]
    label: str  # the number's name and unit
    caption: str  # when and where it is taken, and any doubts


def nodes_with_value(result: Result, question: QuantityOfInterest) -> np.ndarray:
    """Return a mask of the nodes that have a value of a profile at the question's time and place.

    A node has none where its box does not reach, and no velocity or temperature in a vacuum.
    """
    density = density_under(question.quantity)
    values = question._replace(quantity=density or question.quantity).evaluate(result).law.by_node
    return values.values > 0 if density else np.isfinite(values.values)


def _compare(results: Sequence[Result], question: QuantityOfInterest) -> _Comparison:
    """Work out the number in each result. Raises `InputError` if one has it at no node."""
    answers = [question.evaluate(result) for result in results]
    captions = list(map(when_and_where, results, answers))
    same_caption = len(set(captions)) == 1
    notes = [captions[0]] if same_caption else []
    outcomes = []
    for index, (result, answer) in enumerate(zip(results, answers, strict=True)):
        exists = np.isfinite(answer.law.by_node.values)
        if density_under(question.quantity):
            exists = nodes_with_value(result, question)
            cell = occupancy(result, question.quantity, answer.at)
            if cell.coarse:
                notes.append("it rests on few particles")
        if np.isnan(answer.law.mean) or not exists.any():
            raise InputError(f"{result.path}: no node has a {question.kind} of {question.quantity}")
        if not exists.all():
            notes.append("nodes with no value are left out")
        name = ""
        if len(results) > 1:
            name = names_of(results)[index]
            if not same_caption:
                name += f", {captions[index]}"
        factor = scale_of_answer(result, question).factor
        outcomes.append(_Outcome(result, answer.law, exists, factor, colour(index), name))
    if any(answer.law.warnings for answer in answers):
        notes.append(_ROUGH)
    label = name_of(question.quantity) + scale_of_answer(results[0], question).suffix
    if question.kind != VALUE:
        label = f"{question.kind} of the {label}"
    return _Comparison(outcomes, label, "\n".join(dict.fromkeys(notes)))


def _with_sign(value: float, error: float) -> str:
    return " ± ".join(filter(None, with_error(value, error)))


def _moments(outcome: _Outcome) -> str:
    """Return two lines, on the number's mean and its standard deviation, each with its error."""
    law, factor = outcome.law, outcome.factor
    mean = _with_sign(factor * float(law.mean), factor * float(law.error.mean))
    std = _with_sign(factor * float(law.std), factor * float(law.error.std))
    return f"mean {mean}\nstandard deviation {std}"


def _draw_density(axes: Axes, values: np.ndarray, level: float, outcome: _Outcome) -> None:
    """Draw a histogram of samples. A smoothed curve would spill past the ends of a bounded law."""
    shares = [_TAIL, (1 - level) / 2, (1 + level) / 2, 1 - _TAIL]
    least, low, high, most = np.quantile(values, shares)
    counts, edges = np.histogram(values, 50, (least, most))
    heights = counts / len(values) / np.diff(edges)
    axes.stairs(heights, edges, color=outcome.colour, lw=1.5)
    errors = outcome.factor * outcome.law.error.quantile(shares[1:3]).values
    ends = " to ".join(map(_with_sign, (low, high), errors))
    label = None if outcome.name else f"{100 * level:g}%: {ends}"
    band = edges.clip(low, high)
    axes.stairs(heights, band, fill=True, color=outcome.colour, alpha=BAND_OPACITY, label=label)


def probability(
    left: Axes, right: Axes, results: Sequence[Result], question: QuantityOfInterest, level: float
) -> None:
    """Draw the probability density (left) and the chance of exceeding each value (right)."""
    comparison = _compare(results, question)
    for outcome in comparison.outcomes:
        law, factor = outcome.law, outcome.factor
        values = factor * law.outcomes(even_levels(len(outcome.result.inputs), _SAMPLES)).values
        mean = factor * float(law.mean)
        if np.ptp(values) > 1e-9 * abs(mean):
            _draw_density(left, values, level, outcome)
        label = f"{outcome.name}\n{_moments(outcome)}".strip()
        left.axvline(mean, color=outcome.colour, ls="--", lw=1, label=label)
        chances = np.linspace(_TAIL, 1 - _TAIL, 400)
        edge = np.quantile(values, 1 - chances)
        right.plot(edge, chances, color=outcome.colour)
        error = factor * law.error.quantile(list(1 - chances)).values
        right.fill_betweenx(
            chances,
            edge - error,
            edge + error,
            color=outcome.colour,
            alpha=BAND_OPACITY,
            lw=0,
            label=None if outcome.name else "± 1 standard error",
        )
    finish(left, comparison.label, "probability density")
    finish(right, comparison.label, "probability of more")
    left.margins(x=0.04)
    _, top = left.get_ylim()
    left.set_ylim(0, 1.4 * top)  # This leaves room for the legend.
    right.set(xlim=left.get_xlim(), ylim=(0, 1))
    for axes in left, right:
        axes.locator_params("x", nbins=5)
    set_title(left, comparison.caption)


def _response_curves(outcome: _Outcome, index: int) -> tuple[np.ndarray, np.ndarray]:
    """Return values of one input, and the number there as (value, sample of the other inputs)."""
    chaos = outcome.result.chaos
    count = len(chaos.inputs)
    law = chaos.inputs[index].law
    lowest, highest = law.standard_quantile(np.array([_TAIL, 1 - _TAIL]))
    along = np.linspace(lowest, highest, _CURVE_POINTS)
    others = standard_points(chaos, even_levels(count, _SAMPLES_OF_OTHERS if count > 1 else 1))
    points = np.tile(others, (len(along), 1, 1))
    points[:, :, index] = along[:, None]
    values = outcome.law.surrogate(points.reshape(-1, count)).values.reshape(len(along), -1)
    return law.from_standard(along), outcome.factor * values


def _draw_response(axes: Axes, outcome: _Outcome, name: str, level: float) -> None:
    """Draw the number against one input: its mean and band over the others, and the nodes."""
    chaos = outcome.result.chaos
    index = chaos.names.index(name)
    along, values = _response_curves(outcome, index)
    at_nodes = chaos.values[name]
    if not outcome.exists.all():  # The expansion means nothing beyond the nodes that have a value.
        known = at_nodes[outcome.exists]
        values[(along < known.min()) | (along > known.max())] = np.nan
    has_others = len(varied_inputs(outcome.result)) > 1
    label = outcome.name or ("mean over the others" if has_others else "expansion")
    axes.plot(along, values.mean(axis=1), color=outcome.colour, label=label)
    if has_others:
        low, high = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=1)
        band = None if outcome.name else band_label(level)
        axes.fill_between(
            along, low, high, color=outcome.colour, alpha=BAND_OPACITY, lw=0, label=band
        )
    shown = outcome.exists & (at_nodes >= along[0]) & (at_nodes <= along[-1])
    axes.scatter(
        at_nodes[shown],
        outcome.factor * outcome.law.by_node.values[shown],
        s=16 if chaos.nodes < 30 else 4,
        c=outcome.colour,
        label=None if outcome.name else NODES,
    )
    if isinstance(chaos.inputs[index].law, LogUniform) and along[-1] > 10 * along[0]:
        axes.set_xscale("log")
    else:
        axes.locator_params("x", nbins=5)
    if has_others and not outcome.name:
        set_title(axes, _index_text(outcome.law, index))


def _index_text(law: Statistics, index: int) -> str:
    share, error = (float(each.sobol_first[index]) for each in (law, law.error))
    return f"Sobol index {' ± '.join(filter(None, share_with_error(share, error)))}"


def strongest_response(
    axes: Axes, result: Result, question: QuantityOfInterest, level: float
) -> None:
    """Draw the number against the input that matters most to it, under its mean and spread."""
    comparison = _compare([result], question)
    (outcome,) = comparison.outcomes
    index = int(np.argmax(outcome.law.sobol_first.values))
    name = result.inputs[index]
    _draw_response(axes, outcome, name, level)
    axes.lines[0].set_label(None)
    share = f" ({_index_text(outcome.law, index)})" if len(varied_inputs(result)) > 1 else ""
    # The panel beside it names the history.
    unit = scale_of_answer(result, question).suffix
    label = comparison.label if question.kind == VALUE else question.kind + unit
    finish(axes, plain(name) + share, label)
    axes.ticklabel_format(axis="y", useOffset=False)
    law = outcome.law
    # The spread matters to two digits here, and `sgmpi stats` has the errors.
    mean, std = (
        with_error(outcome.factor * float(value), outcome.factor * float(max(error, law.std / 20)))[
            0
        ]
        for value, error in ((law.mean, law.error.mean), (law.std, law.error.std))
    )
    set_title(axes, comparison.caption, f"mean {mean}, standard deviation {std}")


def response(
    grid: Iterable[Any], results: Sequence[Result], question: QuantityOfInterest, level: float
) -> None:
    """Draw the number against each varied input, on one of the axes of `grid` for each."""
    comparison = _compare(results, question)
    panels = list(grid)
    first = panels[0]
    for axes, name in zip(panels, varied_inputs(results[0]), strict=True):
        for outcome in comparison.outcomes:
            _draw_response(axes, outcome, name, level)
        ylabel = comparison.label if axes.get_subplotspec().is_first_col() else ""
        finish(axes, plain(name), ylabel, legend=axes is first)
        if axes is not first:
            axes.sharey(first)
    first.autoscale(axis="y")
    first.figure.supxlabel(comparison.caption, fontsize="medium")
