"""Join results that differ only in their seeds into one result with replicas.

Its errors then include all of the particles' noise. The results themselves are left as they are.
"""

import argparse
from pathlib import Path

from sgmpi.analysis import merging
from sgmpi.analysis.quality.verdicts import Verdict
from sgmpi.analysis.reading.result_file import ResultFile
from sgmpi.case import Case
from sgmpi.cli import report
from sgmpi.errors import InputError
from sgmpi.output.storage.layout import result_bytes
from sgmpi.output.storage.lock import OutputLock
from sgmpi.output.storage.paths import OutputPaths, put_in_place, writing
from sgmpi.output.storage.writer import replace_warnings
from sgmpi.text import plural


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `sgmpi merge`."""
    add = parser.add_argument
    add(
        "results", nargs="+", type=Path, metavar="RESULT", help="checkpoints among them are skipped"
    )
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="the merged result")
    add("--overwrite", action="store_true", help="replace an earlier file; do not move it aside")


def _output_paths(options: argparse.Namespace, case: Case) -> OutputPaths:
    """Return where to write, or raise `InputError` if that is impossible or alters an input."""
    paths = OutputPaths(options.output.expanduser().resolve())
    for taken in filter(Path.exists, [paths.result, paths.partial, *paths.checkpoints]):
        for given in options.results:
            if given.samefile(taken):
                raise InputError(
                    f"-o {options.output}: would replace {given}, which is one of the files to be "
                    "merged; choose another name"
                )
    paths.check_writable(result_bytes(case))
    return paths


def main(options: argparse.Namespace) -> int:
    """Write the merged result, print its summary, and return the exit status."""
    parts = [part for part in map(merging.open_part, options.results) if part]
    case = merging.merged_case(parts)
    paths = _output_paths(options, case)
    with writing(paths.result):
        lock = OutputLock(paths.lock)
        try:
            merging.write_merged(case, parts, paths.partial)
            verdict = Verdict(case, ResultFile(paths.partial))
            replace_warnings(paths.partial, verdict.warnings)
            aside = paths.clear(options.overwrite)
            put_in_place(paths.partial, paths.result)
        finally:
            paths.partial.unlink(missing_ok=True)
            lock.release()
    rows = [("merged", f"{len(parts):,} results, as {case.settings.replicas:,} replicas")]
    if skipped := len(options.results) - len(parts):
        rows.append(("note", f"{plural(skipped, 'checkpoint')} among the files: skipped"))
    if aside:
        rows.append(("note", f"the earlier result is now {aside.name}"))
    report.show([*rows, *report.findings(verdict), ("result", str(paths.result))])
    return 0
