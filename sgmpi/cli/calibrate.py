"""Infer the inputs from measurements, and draw their posterior and the fit.

The file has the columns quantity, value and error, and any of time, phase, x, y and z. With --rate,
--frequency, --peak, --time or --quantity, it also predicts that number, as `sgmpi stats` gives it.
"""

import argparse
import json
from pathlib import Path

import numpy as np

from sgmpi.analysis.calibration import Posterior
from sgmpi.analysis.caveats import unseen_by_errors
from sgmpi.analysis.measurements import Measured, read_measurements
from sgmpi.analysis.result import Result
from sgmpi.cli import stats
from sgmpi.cli.options import saving, tell
from sgmpi.cli.selection import add_question, chosen_results, chosen_times
from sgmpi.cli.stats_table import Record, laid_out, table_text
from sgmpi.plots import posteriors
from sgmpi.plots.canvas import FigureOptions, title_of
from sgmpi.plots.figures import DPI
from sgmpi.plots.fonts import fonts_for
from sgmpi.text import listed, plural, printable, with_error


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `sgmpi calibrate`."""
    add = parser.add_argument
    add("result", metavar="RESULT")
    add("measurements", type=Path, metavar="FILE", help="the measurements, as CSV")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="FOLDER",
        help="for the figures (default: beside the result)",
    )
    add_question(parser)
    stats.add_bounds(parser)
    add("--json", action="store_true", help="print JSON in place of the tables, and draw nothing")


def _inputs(result: Result, posterior: Posterior, level: float) -> dict[str, Record]:
    """Return each input's mean and standard deviation before and after, and its quantiles after."""
    levels = [(1 - level) / 2, 0.5, (1 + level) / 2]
    records = {}
    for each in result.chaos.inputs:
        draws = posterior.samples[each.name].values
        nodes, weights = each.law.gauss_rule(min(20, each.law.most_nodes))
        values = each.law.from_standard(nodes)
        mean = float(weights @ values)
        records[each.name] = {
            "prior": {"mean": mean, "std": float(weights @ (values - mean) ** 2) ** 0.5},
            "mean": float(draws.mean()),
            "std": float(draws.std()),
            "quantiles": {f"{q:g}": float(np.quantile(draws, q)) for q in levels},
        }
    return records


def _input_table(records: dict[str, Record]) -> str:
    levels = next(iter(records.values()))["quantiles"]
    rows = [["input", "prior", "posterior", *(f"{100 * float(q):g}% quantile" for q in levels)]]
    for name, each in records.items():
        laws = (
            " +- ".join(filter(None, with_error(e["mean"], e["std"])))
            for e in (each["prior"], each)
        )
        rows.append(
            [name, *laws, *(with_error(q, each["std"])[0] for q in each["quantiles"].values())]
        )
    return laid_out(rows)


def _draw(
    options: argparse.Namespace, result: Result, posterior: Posterior, data: list[Measured]
) -> None:
    title = title_of([result], FigureOptions())
    if posterior.fits_badly:
        title = f"WARNING: no likely value of the inputs explains the measurements\n{title}"
    folder = options.output or result.path.parent
    with fonts_for("".join([title, *result.inputs, *(each.question.quantity for each in data)])):
        figures = {
            "corner": posteriors.corner(result, posterior, title),
            "fit": posteriors.fit(result, posterior, data, options.level, title),
        }
        for kind, figure in figures.items():
            with saving(folder / f"{result.path.stem}.{kind}.png") as path:
                figure.savefig(path, dpi=DPI)


def main(options: argparse.Namespace) -> int:
    """Print the posterior and any prediction, draw the figures, and return the exit status."""
    (result,) = chosen_results(options, [options.result])
    _, window = chosen_times(options, result)
    data, notes = read_measurements(result, options.measurements, si=options.si, window=window)
    posterior = result.posterior(
        *zip(*((e.predicted, e.value, e.error) for e in data), strict=True)
    )
    inputs, count = _inputs(result, posterior, options.level), len(posterior.data.measured)
    columns = []
    if options.asked or options.quantity or options.time is not None:
        columns = stats.answered(options, result, posterior)
    warnings = list(dict.fromkeys(posterior.warnings + stats.warnings_of(result, columns)))
    if options.json:
        found = {"inputs": inputs, "measurements": count, "chi_squared": posterior.least_misfit}
        found |= {"predictions": stats.records_of(columns), "warnings": warnings}
        print(json.dumps(found, indent=2))
    else:
        print(printable(_input_table(inputs)))
        misfit = f"{posterior.least_misfit:.3g}, for {plural(count, 'measurement')}"
        print(f"\nthe best fit has chi squared {misfit}\n")
        if columns:
            print(printable(table_text(result, columns)), end="\n\n")
        _draw(options, result, posterior, data)
    noisy = result.settings.kinetic and result.settings.replicas == 1
    unseen = listed(unseen_by_errors(result.chaos, noisy=noisy))
    notes.append(
        "for an input, +- is its standard deviation. The run's error is counted, except for "
        f"{unseen}"
    )
    for line in warnings:
        tell(f"warning: {line}")
    for line in notes:
        tell(f"note: {line}")
    return 0
