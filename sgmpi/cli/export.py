"""Write a result for other programs.

As tidy CSV it is NAME.history.csv and NAME.profiles.csv, and more for any time averages. As openPMD
it is the folder NAME.openpmd, with the profiles' means, standard deviations and their errors in one
file for each snapshot.
"""

import argparse
from pathlib import Path

from sgmpi.analysis.export import openpmd
from sgmpi.analysis.export.remarks import export_remarks
from sgmpi.analysis.export.tables import nodes_table, statistics_table, table_groups
from sgmpi.analysis.result import Result
from sgmpi.cli.options import add_level, chosen_result, make_folder, saving, tell
from sgmpi.errors import InputError


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `sgmpi export`."""
    add = parser.add_argument
    add("result", metavar="RESULT")
    add("-o", "--output", type=Path, metavar="FOLDER", help="default: beside the result")
    add("--format", type=str.lower, choices=["csv", "openpmd"], default="csv", help="default: csv")
    add("--nodes", action="store_true", help="the value at each node, not the statistics")
    add("--si", action="store_true", help="tables in SI, with temperatures in eV")
    add_level(parser)


def _write_openpmd(options: argparse.Namespace, result: Result, folder: Path) -> list[str]:
    """Write the series, and return the notes for the user."""
    if options.nodes:
        raise InputError("--nodes: is for CSV; openPMD holds the means and deviations")
    if not len(result.profiles.time):
        raise InputError(f"{result.path} holds no snapshot, and openPMD is for profiles")
    with saving(folder / f"{result.path.stem}.openpmd") as series:
        make_folder(series)
        notes = openpmd.write_series(result, series)
    if options.si:
        notes.append(
            "--si changes nothing here: openPMD always carries its factors to SI, which viewers "
            "apply, and its temperatures are in joules"
        )
    return notes


def _write_tables(options: argparse.Namespace, result: Result, folder: Path) -> list[str]:
    """Write the CSV files, and return the notes for the user."""
    for group in table_groups(result):
        if options.nodes:
            pieces = nodes_table(result, group, si=options.si)
            name = f"{result.path.stem}.{group}.nodes.csv"
        else:
            pieces = statistics_table(result, group, options.level, si=options.si)
            name = f"{result.path.stem}.{group}.csv"
        first = next(pieces)  # Any refusal must come before an earlier file is overwritten.
        with saving(folder / name) as path:
            first.to_csv(path, index=False)
            for piece in pieces:
                piece.to_csv(path, index=False, header=False, mode="a")
    return export_remarks(
        result,
        on_vacuum="the column has_plasma is 0 there",
        on_box="the columns that end in _share, and with --nodes in _at_node, say where it is",
    )


def main(options: argparse.Namespace) -> int:
    """Write the files, print their names and any notes, and return the exit status."""
    result = chosen_result(options.result)
    if options.si and not result.settings.units:
        raise InputError(
            f"--si: the case of {result.path} has no [units], so its numbers have no size in SI"
        )
    write = _write_openpmd if options.format == "openpmd" else _write_tables
    for note in write(options, result, options.output or result.path.parent):
        tell(f"note: {note}")
    return 0
