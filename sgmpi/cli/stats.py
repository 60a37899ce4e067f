"""Give the statistics of a rate, a frequency, a peak, or a quantity at a time.

With none of --rate, --frequency, --peak and --time, it gives all that apply.
"""

import argparse
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

from sgmpi.analysis.quantity_of_interest import VALUE, Estimate, QuantityOfInterest
from sgmpi.analysis.result import Result
from sgmpi.analysis.wave_fits import FEWEST_ROWS, is_wave, rows_within
from sgmpi.cli.options import tell
from sgmpi.cli.selection import add_question, chosen_place, chosen_results, chosen_times
from sgmpi.errors import InputError
from sgmpi.output.diagnostics.catalogue import is_profile
from sgmpi.output.diagnostics.names import F_V, without_species
from sgmpi.plots.cuts import when_and_where
from sgmpi.plots.labels import scale_of, scale_of_answer
from sgmpi.text import printable

Record = dict[str, Any]


def arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="RESULT")
    add_question(parser)
    add("--below", type=float, metavar="X", help="give the probability of less than this")
    add("--above", type=float, metavar="X", help="or of more; with both, of lying between")
    add("--json", action="store_true", help="print JSON in place of the table")


def _questions(options: argparse.Namespace, result: Result) -> list[QuantityOfInterest]:
    quantity, (time, window) = (
        options.quantity or result.leading_quantity,
        chosen_times(options, result),
    )
    if without_species(quantity) == F_V:
        raise InputError(f"--quantity {quantity}: see `sgmpi plot --kind distribution`")
    result.by_node(quantity)  # which refuses one that it lacks
    times, seconds = result.history.time.values, scale_of(result, "time").in_si
    rows = rows_within(times, window, unit=seconds)
    slack = result.settings.time.step / 2
    if time is not None and not -slack <= time <= times[-1] + slack:
        raise InputError(
            f"--time {options.time:g}: is outside the run, which goes from t = 0 "
            f"to {times[-1] * seconds:g}"
        )
    if options.at and not is_profile(quantity):
        raise InputError(f"--at: is for a profile, and {quantity} is a history")
    kinds = [*dict.fromkeys(options.asked), *[VALUE] * (time is not None)]
    if not kinds:
        wave = is_wave(quantity) and int(rows.stop - rows.start) >= FEWEST_ROWS
        kinds = [*["rate", "frequency"] * wave, "peak", VALUE]
        kinds = [VALUE] if is_profile(quantity) else kinds
    if window and kinds == [VALUE]:
        raise InputError("--fit: is for --rate, --frequency or --peak")
    if len(kinds) > 1 and (options.below, options.above) != (None, None):
        raise InputError(
            "a probability is of one thing: give --rate, --frequency, --peak or --time"
        )
    place = chosen_place(options, [result])
    return [QuantityOfInterest(kind, quantity, window, time, place) for kind in kinds]


def _record(
    options: argparse.Namespace, result: Result, question: QuantityOfInterest, answer: Estimate
) -> Record:
    law, (factor, unit, _) = answer.law, scale_of_answer(result, question)
    seconds, metres = scale_of(result, "time").in_si, scale_of(result, "position").in_si
    found: Record = {"quantity": question.quantity, "unit": unit}
    if answer.window:
        found["window"] = [time * seconds for time in answer.window]
    found |= {k: v * (seconds if k == "time" else metres) for k, v in answer.at.items()}
    for name in "mean", "std", "variance", "mean_error", "variance_error":
        if (value := getattr(law, name)) is not None:
            found[name] = float(value) * factor ** (1 + name.startswith("variance"))
    levels = [(1 - options.level) / 2, 0.5, (1 + options.level) / 2]
    found["quantiles"] = dict(
        zip((f"{q:g}" for q in levels), law.quantile(levels).values * factor, strict=True)
    )
    if bounds := {k: v for k in ("above", "below") if (v := getattr(options, k)) is not None}:
        found |= bounds
        found["probability"] = float(law.probability(**{k: v / factor for k, v in bounds.items()}))
    for name in "sobol_first", "sobol_total":
        found[name] = dict(zip(result.inputs, getattr(law, name).values, strict=True))
    return found | {"warnings": law.warnings}


def _as_json(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _as_json(each) for key, each in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cells(found: Record) -> Iterator[tuple[str, str]]:
    """A column of the table, by the rows' names."""

    def text(value: float, style: str) -> str:
        return f"{value:{style}}" if math.isfinite(value) else "-"

    yield "mean", text(found["mean"], "#.5g")
    if "mean_error" in found:
        yield "  its noise", "+- " + text(found["mean_error"], "#.2g")
    yield "standard deviation", text(found["std"], "#.3g")
    if "variance_error" in found:
        noise = (found["variance"] + found["variance_error"]) ** 0.5 - found["std"]
        yield "  its noise ", "+- " + text(noise, "#.2g")
    for level, value in found["quantiles"].items():
        yield f"{100 * float(level):g}% quantile", text(value, "#.4g")
    if "probability" in found:
        bounds = " and ".join(f"{k} {found[k]:g}" for k in ("above", "below") if k in found)
        yield f"probability {bounds}", text(found["probability"], ".3f")
    for name, first in found["sobol_first"].items() if len(found["sobol_first"]) > 1 else ():
        total = found["sobol_total"][name]
        yield f"Sobol index of {name} (total)", f"{text(first, '.3f')} ({text(total, '.3f')})"


def _table(records: Mapping[str, Record], captions: list[str]) -> str:
    columns = [dict(_cells(found)) for found in records.values()]
    heads = [kind + f" ({r['unit']})" * bool(r["unit"]) for kind, r in records.items()]
    rows = [[next(iter(records.values()))["quantity"], *heads], ["", *captions]]
    rows += [[name, *(column[name] for column in columns)] for name in columns[0]]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        "   ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows
    )


def main(options: argparse.Namespace) -> int:
    (result,) = chosen_results(options, [options.result])
    answers = [(question, question.evaluate(result)) for question in _questions(options, result)]
    records = {q.kind: _record(options, result, q, answer) for q, answer in answers}
    if options.json:
        print(json.dumps(_as_json(records), indent=2))
    else:
        print(printable(_table(records, [when_and_where(result, answer) for _, answer in answers])))
    if not result.complete:
        tell(f"warning: the run is incomplete, at t = {float(result.history.time[-1]):g}")
    for line in dict.fromkeys(line for found in records.values() for line in found["warnings"]):
        tell(f"warning: {line}")
    return 0
