"""The table that `sgmpi stats` prints. A dash stands for a number that does not exist."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from sgmpi.analysis.caveats import inputs_without_spread
from sgmpi.analysis.quantity_of_interest import VALUE, Estimate, QuantityOfInterest
from sgmpi.analysis.result import Result
from sgmpi.plots.cuts import when_and_where

Record = dict[str, Any]  # one answer, as the JSON has it
_NOTHING = "-"


class Column(NamedTuple):
    """One question with its answer. The `record` has the numbers in the units to be shown."""

    question: QuantityOfInterest
    answer: Estimate
    record: Record


def _number(value: float, style: str, prefix: str = "") -> str:
    return f"{prefix}{value:{style}}" if math.isfinite(value) else _NOTHING


def _cells(result: Result, column: Column) -> list[tuple[str, str]]:
    """Return the label and the text of each row of a column."""
    record = column.record
    mean = [("mean", _number(record["mean"], "#.5g"))]
    if "mean_error" in record:
        mean.append(("  its noise", _number(record["mean_error"], "#.2g", "+- ")))

    spread = [("standard deviation", _number(record["std"], "#.3g"))]
    if "variance_error" in record:
        noise = (record["variance"] + record["variance_error"]) ** 0.5 - record["std"]
        spread.append(("  its noise", _number(noise, "#.2g", "+- ")))
    for level, value in record["quantiles"].items():
        spread.append((f"{100 * float(level):g}% quantile", _number(value, "#.4g")))
    if "probability" in record:
        bounds = [f"{side} {record[side]:g}" for side in ("above", "below") if side in record]
        label = f"probability {' and '.join(bounds)}"
        spread.append((label, _number(record["probability"], ".3f")))
    if column.answer.law.node_values.rests_on_one_node:
        spread = [(label, _NOTHING) for label, _ in spread]
    return mean + spread + _sobol_cells(result, record)


def _sobol_cells(result: Result, record: Record) -> list[tuple[str, str]]:
    """Return a row for each input, if there are several.

    An index is a share of the variance, so there is none without a variance to share out.
    """
    if len(result.inputs) < 2:
        return []
    has_variance = any(total > 0 for total in record["sobol_total"].values())
    unknown = inputs_without_spread(result.settings, result.chaos)
    cells = []
    for name in result.inputs:
        text = _NOTHING
        if has_variance and name not in unknown:
            text = f"{record['sobol_first'][name]:.3f} ({record['sobol_total'][name]:.3f})"
        cells.append((f"Sobol index of {name} (total)", text))
    return cells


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
    for cells in zip(*(_cells(result, column) for column in columns), strict=True):
        labels, texts = zip(*cells, strict=True)
        rows.append([labels[0], *texts])
    label_width, *widths = (max(map(len, texts)) for texts in zip(*rows, strict=True))
    return "\n".join(
        "   ".join([label.ljust(label_width), *map(str.rjust, texts, widths)]).rstrip()
        for label, *texts in rows
    )


def table_notes(result: Result, columns: Sequence[Column]) -> list[str]:
    """Return a line for each column whose spread is only rounding, and so has no Sobol indices."""
    notes = []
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
