"""Give the statistics of a rate, a frequency, a peak, or a quantity at a time.

With none of --rate, --frequency, --peak and --time, it gives all that apply.
"""

import argparse
import json
import math
from typing import TYPE_CHECKING, Any

from sgmpi.analysis.caveats import NO_INPUT
from sgmpi.analysis.error_bars import ErrorBars
from sgmpi.analysis.places import moving_axes, share_of_box
from sgmpi.analysis.quantity_of_interest import VALUE, Estimate, QuantityOfInterest
from sgmpi.analysis.result import Result
from sgmpi.analysis.statistics import Statistics
from sgmpi.analysis.wave_fits import FEWEST_ROWS, Window, is_wave, relaxes_cleanly, rows_within
from sgmpi.cli.options import tell
from sgmpi.cli.selection import add_question, chosen_place, chosen_results, chosen_times, span_text
from sgmpi.cli.stats_table import Column, Record, table_notes, table_text
from sgmpi.errors import InputError
from sgmpi.output.diagnostics.catalogue import is_profile
from sgmpi.output.diagnostics.names import (
    F_V,
    OVER_ENERGY,
    PROCESS_POWER,
    probe_of,
    window_group,
    without_species,
)
from sgmpi.plots.cuts import when_and_where
from sgmpi.plots.headlines import headline
from sgmpi.plots.labels import scale_of, scale_of_answer
from sgmpi.text import listed, printable

if TYPE_CHECKING:
    from sgmpi.analysis.calibration import Posterior

_RUNNING_TOTALS = (
    "absorbed",
    "emitted",
    "born",
    "energy_in",
    "energy_out",
)  # Their peak is their end.


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `sgmpi stats`."""
    add = parser.add_argument
    add("result", metavar="RESULT")
    add_question(parser)
    add_bounds(parser)
    add("--json", action="store_true", help="print JSON in place of the table")


def add_bounds(parser: argparse.ArgumentParser) -> None:
    """Add the options that ask for a probability."""
    add = parser.add_argument
    add("--below", type=float, metavar="X", help="give the probability of less than this")
    add("--above", type=float, metavar="X", help="or of more; with both, of lying between")


def _bounds(options: argparse.Namespace) -> dict[str, float]:
    """Check --above and --below, and return those that were given, as they were typed."""
    given = {"above": options.above, "below": options.below}
    bounds = {side: bound for side, bound in given.items() if bound is not None}
    for side, bound in bounds.items():
        if math.isnan(bound):
            raise InputError(f"--{side}: must be a number, not {bound}")
    if len(bounds) == 2 and not options.above < options.below:
        raise InputError(f"nothing is both --above {options.above:g} and --below {options.below:g}")
    return bounds


def _asked_kinds(options: argparse.Namespace) -> list[str]:
    """Return what the options ask for, which may be nothing."""
    kinds = list(dict.fromkeys(options.asked))
    if options.time is not None:
        kinds.append(VALUE)
    if len(kinds) > 1 and _bounds(options):
        given = ["--time" if kind == VALUE else f"--{kind}" for kind in kinds]
        raise InputError(f"a probability is of one thing: give only one of {listed(given)}")
    return kinds


def _default_kinds(
    options: argparse.Namespace, result: Result, quantity: str, window: Window, rows: int
) -> list[str]:
    """Return all that applies to a quantity, whose history has so many `rows` in the window."""
    if is_profile(quantity) or window_group(result.settings, quantity):
        return [VALUE]
    if without_species(quantity) in _RUNNING_TOTALS:
        return [VALUE]
    if _bounds(options):
        raise InputError(
            "a probability is of one thing: add one of --rate, --frequency, --peak and --time"
        )
    if (is_wave(quantity) or probe_of(quantity)) and rows >= FEWEST_ROWS:
        return ["rate", "frequency", "peak", VALUE]
    if rows >= FEWEST_ROWS and relaxes_cleanly(result, quantity, window):
        return ["rate", "peak", VALUE]
    return ["peak", VALUE]


def _questions(options: argparse.Namespace, result: Result) -> list[QuantityOfInterest]:
    """Check the options against the result, and return the numbers that they ask for."""
    kinds = _asked_kinds(options)
    time, window = chosen_times(options, result)
    usual = None if kinds or window else headline(result)
    quantity = options.quantity or usual or result.leading_quantity
    if without_species(quantity) in ("f", F_V):
        raise InputError(f"--quantity {quantity}: see `sgmpi plot --kind distribution`")
    if without_species(quantity) in OVER_ENERGY:
        raise InputError(f"--quantity {quantity}: see `sgmpi plot --kind energies`")
    if without_species(quantity) == PROCESS_POWER:
        raise InputError(
            f"--quantity {quantity}: see `sgmpi plot --kind processes`, or `sgmpi export`"
        )
    if time is not None and window_group(result.settings, quantity):
        raise InputError(f"--time: {quantity} is an average over time")
    result.by_node(quantity)  # This refuses a quantity that the result does not have.
    if options.at and not is_profile(quantity):
        raise InputError(f"--at: is for a profile, and {quantity} is a history")
    if window and is_profile(quantity):
        raise InputError(f"--fit: is for a history, and {quantity} is a profile")

    times = result.history.time.values
    seconds = scale_of(result, "time").in_si
    is_fitted = bool({"rate", "frequency"} & set(options.asked)) and not is_profile(quantity)
    rows = rows_within(times, window, FEWEST_ROWS if is_fitted else 1, unit=seconds)
    half_step = result.settings.time.step / 2
    if time is not None and not -half_step <= time <= times[-1] + half_step:
        span = span_text(options, result, "time", 0, times[-1])
        raise InputError(f"--time {options.time:g}: is outside the run, which goes from t = {span}")
    kinds = kinds or _default_kinds(options, result, quantity, window, int(rows.stop - rows.start))
    if window and kinds == [VALUE]:
        raise InputError("--fit: is for --rate, --frequency or --peak, and --time asks for a value")
    place = chosen_place(options, [result])
    return [
        QuantityOfInterest(kind, quantity, window, time, place, fixed_place=options.fixed_place)
        for kind in kinds
    ]


def _record(
    options: argparse.Namespace, result: Result, question: QuantityOfInterest, answer: Estimate
) -> Record:
    """Return an answer's entries for the JSON, in the units that the options ask for."""
    law = answer.law
    scale = scale_of_answer(result, question)
    seconds = scale_of(result, "time").in_si
    metres = scale_of(result, "position").in_si
    record: Record = {"quantity": question.quantity, "unit": scale.symbol}
    if answer.window:
        record["window"] = [time * seconds for time in answer.window]
    for name, value in answer.at.items():
        record[name] = value * {"time": seconds, "phase": 1}.get(name, metres)
    for name in "mean", "std", "variance", "mean_error", "variance_error":
        statistic = getattr(law, name)
        if statistic is not None:
            power = 2 if name.startswith("variance") else 1
            record[name] = float(statistic) * scale.factor**power
    levels = [(1 - options.level) / 2, 0.5, (1 + options.level) / 2]
    bounds = _bounds(options)
    normalised = {side: bound / scale.factor for side, bound in bounds.items()}

    def entries(source: Statistics | ErrorBars) -> Record:
        """Return the entries that a statistic and its error both have."""
        quantiles = source.quantile(levels).values * scale.factor
        found: Record = {
            name: float(getattr(source, name)) * scale.factor for name in ("mean", "std")
        }
        found["quantiles"] = {f"{q:g}": each for q, each in zip(levels, quantiles, strict=True)}
        if bounds:
            found["probability"] = float(source.probability(**normalised))
        for name in "sobol_first", "sobol_total":
            found[name] = dict(zip(result.inputs, getattr(source, name).values, strict=True))
        found["sobol_second"] = {
            name: dict(zip(result.inputs, row, strict=True))
            for name, row in zip(result.inputs, source.sobol_second.values, strict=True)
        }
        if processes := law.node_values.traits.processes:
            found["sobol_group"] = {name: float(source.sobol_group(name)) for name in processes}
        return found

    record |= bounds | entries(law)
    record["error"] = entries(law.error) | {"unseen": law.error.unseen}
    record["warnings"] = law.warnings
    return record


def answered(
    options: argparse.Namespace, result: Result, posterior: "Posterior | None" = None
) -> list[Column]:
    """Answer each question. A cell that moves with the box has the fixed place beside it."""

    def evaluated(question: QuantityOfInterest) -> Estimate:
        answer = question.evaluate(result)
        return answer._replace(law=posterior.given(answer.law)) if posterior else answer

    columns = []
    for question in _questions(options, result):
        answer = evaluated(question)
        record = _record(options, result, question, answer)
        columns.append(Column(question, answer, record))
        moving = [name for name in moving_axes(result.box) if name in answer.at]
        if moving and not question.fixed_place:
            record["share_of_box"] = {
                name: share_of_box(result.box, name, answer.at[name]) for name in moving
            }
            fixed = question._replace(fixed_place=True)
            fixed_answer = evaluated(fixed)
            record["fixed_place"] = _record(options, result, fixed, fixed_answer)
            columns.append(Column(fixed, fixed_answer, record["fixed_place"]))
    return columns


def _as_json(value: Any) -> Any:
    """Return the value with None for every NaN or infinity in it, since JSON has neither."""
    if isinstance(value, dict):
        return {key: _as_json(each) for key, each in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def records_of(columns: list[Column]) -> Any:
    """Return the answers as the JSON has them."""
    records: dict[str, Record] = {}
    for column in columns:  # A fixed place that stands beside a cell is in that one's record.
        records.setdefault(column.question.kind, column.record)
    return _as_json(records)


def _snapshot_notes(options: argparse.Namespace, result: Result, column: Column) -> list[str]:
    """Return a line if the time that was asked for is not one that the result kept."""
    asked, used = column.question.time, column.answer.at.get("time")
    if asked is None or used is None or abs(used - asked) <= result.settings.time.step / 2:
        return []
    return [f"the run kept nothing at --time {options.time:g}, so the nearest time is used"]


def warnings_of(result: Result, columns: list[Column]) -> list[str]:
    """Return each of the answers' warnings once, and mark those that only a value's column has."""
    found: dict[str, str] = {}
    for column in columns:
        where = ""
        if column.question.fixed_place and len(columns) > 1:
            where = "at the fixed place, "
        elif column.question.kind == VALUE and column is not columns[0]:
            where = f"for the value at {when_and_where(result, column.answer)}, "
        for line in column.record["warnings"]:
            found.setdefault(line, where + line)
    return list(found.values())


def main(options: argparse.Namespace) -> int:
    """Print the table or the JSON, and then any notes and warnings."""
    (result,) = chosen_results(options, [options.result])
    columns = answered(options, result)
    notes = [line for column in columns for line in _snapshot_notes(options, result, column)]
    if options.json:
        print(json.dumps(records_of(columns), indent=2))
    else:
        print(printable(table_text(result, columns)))
        notes += table_notes(result, columns)
    if not result.complete:
        reached = result.settings.user_units.time(float(result.history.time[-1]))
        tell(f"warning: the run is incomplete, at t = {reached}")
    for line in warnings_of(result, columns):
        tell(f"note: {line}" if line == NO_INPUT else f"warning: {line}")
    for line in dict.fromkeys(notes):
        tell(f"note: {line}")
    return 0
