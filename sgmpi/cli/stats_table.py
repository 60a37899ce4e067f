"""The table that `sgmpi stats` prints. A dash stands for a number that does not exist."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import reduce
from operator import getitem
from typing import Any, NamedTuple

import numpy as np

from sgmpi.analysis.caveats import inputs_without_spread
from sgmpi.analysis.predictions import Prediction
from sgmpi.analysis.quantity_of_interest import VALUE, Estimate, QuantityOfInterest
from sgmpi.analysis.result import Result
from sgmpi.plots.cuts import when_and_where
from sgmpi.text import listed, share_with_error, with_error

Record = dict[str, Any]  # one answer, as the JSON has it
Pair = tuple[str, str]  # of inputs
_NOTHING = "-"
_MOST_PAIRS, _LEAST_INTERACTION = 3, 0.01  # for the table; the JSON has all


class Column(NamedTuple):
    """One question with its answer. The `record` has the numbers in the units to be shown."""

    question: QuantityOfInterest
    answer: Estimate
    record: Record


def _number(value: float, error: float, write: Callable[..., tuple[str, str]] = with_error) -> str:
    """Return a number with its standard error, if it has one."""
    return " +- ".join(filter(None, write(value, error))) if math.isfinite(value) else _NOTHING


def _share(value: float, error: float) -> str:
    return _number(value, error, share_with_error)


def _cells(result: Result, column: Column, pairs: Sequence[Pair]) -> list[tuple[str, str]]:
    """Return the label and the text of each row of a column."""
    record, error = column.record, column.record["error"]
    mean = [("mean", _number(record["mean"], error["mean"]))]
    spread = [("standard deviation", _number(record["std"], error["std"]))]
    for level, value in record["quantiles"].items():
        label = f"{100 * float(level):g}% quantile"
        spread.append((label, _number(value, error["quantiles"][level])))
    if "probability" in record:
        bounds = [f"{side} {record[side]:g}" for side in ("above", "below") if side in record]
        label = f"probability {' and '.join(bounds)}"
        spread.append((label, _share(record["probability"], error["probability"])))
    if column.answer.law.node_values.rests_on_one_node:
        spread = [(label, _NOTHING) for label, _ in spread]
    if isinstance(column.answer.law, Prediction):  # Its inputs are correlated, so shares overlap.
        return mean + spread
    return mean + spread + _sobol_cells(result, record, pairs)


def _sobol_cells(result: Result, record: Record, pairs: Sequence[Pair]) -> list[tuple[str, str]]:
    """Return two rows for each input, if there are several, and one for each of these pairs.

    An index is a share of the variance, so there is none without a variance to share out.
    """
    if len(result.inputs) < 2:
        return []
    has_variance = any(total > 0 for total in record["sobol_total"].values())
    unknown = inputs_without_spread(result.settings, result.chaos)

    def text(kind: str, *names: str) -> str:
        index, error = (reduce(getitem, names, each[kind]) for each in (record, record["error"]))
        return _share(index, error) if has_variance and names[0] not in unknown else _NOTHING

    cells = []
    for name in result.inputs:
        cells.append((f"Sobol index of {name}", text("sobol_first", name)))
        cells.append(("  total", text("sobol_total", name)))
    for name in record.get("sobol_group", ()):
        cells.append((f"Sobol index of all of {name}", text("sobol_group", name)))
    return cells + [(f"interaction of {listed(p)}", text("sobol_second", *p)) for p in pairs]


def _notable_pairs(result: Result, columns: Sequence[Column]) -> list[Pair]:
    """Return the few pairs of inputs whose interaction is greatest, if it is clear of its error."""

    def least_share(pair: Pair) -> float:
        one, other = pair
        return max(
            np.nan_to_num(
                record["sobol_second"][one][other] - 2 * record["error"]["sobol_second"][one][other]
            )
            for _, _, record in columns
        )

    pairs = sorted(itertools.combinations(result.inputs, 2), key=least_share, reverse=True)
    return [pair for pair in pairs[:_MOST_PAIRS] if least_share(pair) > _LEAST_INTERACTION]


def _aligned(texts: Sequence[str]) -> list[str]:
    """Return a column's numbers, padded so that their signs for the error stand in one line."""
    parts = [text.partition(" +- ") for text in texts]
    width = max(len(sign + error) for _, sign, error in parts)
    return [value + (sign + error).ljust(width) for value, sign, error in parts]


def _heading(column: Column) -> str:
    unit = column.record["unit"]
    return f"{column.question.kind} ({unit})" if unit else column.question.kind


def _meaning(column: Column) -> str:
    """Return a line for the caption of a rate that is relative to a level."""
    return f"of {column.answer.relaxes} a level" if column.answer.relaxes else ""


def _remark(column: Column) -> str:
    """Return a second line for a caption whose window or place is not the same at every node."""
    if column.answer.windows_differ:
        return "windows differ by node"
    if "share_of_box" in column.record:
        return "a share of the box"
    return "a fixed place" if column.question.fixed_place else ""


def table_text(result: Result, columns: Sequence[Column]) -> str:
    """Return the table, with a column for each answer and a row for each statistic."""
    rows = [
        [columns[0].question.quantity, *map(_heading, columns)],
        ["", *(when_and_where(result, column.answer) for column in columns)],
    ]
    for remark in _meaning, _remark:
        remarks = [remark(column) for column in columns]
        if any(remarks):
            rows.append(["", *remarks])
    pairs = _notable_pairs(result, columns)
    cells = [_cells(result, column, pairs) for column in columns]
    texts = (_aligned([text for _, text in each]) for each in cells)
    rows += map(list, zip((label for label, _ in cells[0]), *texts, strict=True))
    return laid_out(rows)


def laid_out(rows: Sequence[Sequence[str]]) -> str:
    """Return rows as a table, with the first column to the left and the others to the right."""
    label_width, *widths = (max(map(len, each)) for each in zip(*rows, strict=True))
    return "\n".join(
        "   ".join([label.ljust(label_width), *map(str.rjust, others, widths)]).rstrip()
        for label, *others in rows
    )


def table_notes(result: Result, columns: Sequence[Column]) -> list[str]:
    """Return a line on what the errors leave out, and on each spread that is only rounding."""
    notes = []
    if any(column.record["error"]["mean"] > 0 for column in columns):
        unseen = dict.fromkeys(each for c in columns for each in c.record["error"]["unseen"])
        notes.append(f"+- is one standard error. It leaves out {listed(list(unseen))}")
    elif not result.inputs and result.settings.kinetic:
        notes.append("one run cannot show its own noise; particles.replicas = 8 would give errors")
    for column in columns:
        question, answer, record = column
        law = answer.law
        if not result.inputs or law.node_values.rests_on_one_node or math.isnan(record["mean"]):
            continue
        if not law.node_values.exceeds_rounding and not law.swamped:
            name = question.quantity
            if question.kind != VALUE:
                name = f"the {question.kind} of {name}"
            elif len(columns) > 1:
                name += f" at {when_and_where(result, answer)}"
                if remark := _remark(column):
                    name += f" ({remark})"
            notes.append(f"{name} does not vary with the inputs, beyond rounding")
    return notes
