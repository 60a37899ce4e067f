"""Putting the numbers of a case's data files into the case, so that it needs the files no more."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sgmpi.case.formulas.inline_gases import processes_from
from sgmpi.case.formulas.tabulated import Series
from sgmpi.case.reading.files import read_text
from sgmpi.case.reading.lxcat import read_blocks
from sgmpi.case.reading.spreadsheets import Spreadsheet
from sgmpi.errors import InputError
from sgmpi.text import letters, plural

_HOLDS_ITS_DATA = "a result holds its data, so `sgmpi RESULT.h5 --resume` needs no file"
_DOWNLOAD = "download the cross sections from www.lxcat.net as a .txt file, and put it there"


class Inlined(NamedTuple):
    """What was read from a case's data files."""

    files: dict[str, str]  # each file's name as it was given, under the key of its entry
    notes: list[str]  # on how they were read, which may explain a later error
    remarks: list[str]  # on what was made of a file of cross sections


def _column(sheet: Spreadsheet, entry: Mapping[str, Any], key: str, default: int) -> int:
    wanted = entry.get(key, sheet.first_filled + default)
    if not isinstance(wanted, str | int) or isinstance(wanted, bool):
        raise InputError(f"with a file, {key} is the name or the number of a column")
    return sheet.column(wanted)


def _table(sheet: Spreadsheet, entry: Mapping[str, Any]) -> dict[str, Series]:
    x, y = (sheet.numbers(_column(sheet, entry, key, n)) for n, key in enumerate("xy", start=1))
    if len(x) < 2:
        raise InputError(f"{sheet.label}: has only one row of numbers, and a table needs two")
    steps = np.diff(x) * (1 if np.median(np.diff(x)) > 0 else -1)
    if (steps <= 0).any():
        row = int((steps <= 0).argmax()) + 1
        if steps[row - 1] == 0:
            cause = f"repeats x = {x[row]:.15g} of line {sheet.lines[row - 1]}; keep one of the two"
        else:
            cause = f"x = {x[row]:.15g} is out of order, after {x[row - 1]:.15g}; sort the rows"
        raise sheet.fault(row, cause)
    return {"x": Series(x), "y": Series(y)}


def _samples(sheet: Spreadsheet, entry: Mapping[str, Any]) -> dict[str, Series]:
    if "values" in entry:
        raise InputError("give either values or a file, and not both")
    sheet.expect_one_column()
    columns = sheet.width - sheet.first_filled
    if "column" not in entry and columns > 1:
        raise InputError(
            f"{sheet.label}: has {plural(columns, 'column')}, so say which with the key column. If "
            "they are numbers with decimal commas, put a name above them"
        )
    return {"values": Series(sheet.numbers(_column(sheet, entry, "column", 1)))}


def _find(name: Any, folder: Path, hint: str = _HOLDS_ITS_DATA) -> Path:
    if not isinstance(name, str | os.PathLike) or "\0" in str(name):
        raise InputError(f"expected a file's name in quotes, not {name!r:.60}")
    path = folder / os.path.expanduser(name)  # noqa: PTH111  (It leaves an unknown ~name alone.)
    if not os.path.lexists(path) and (typed := folder / str(name).replace("\\", "/")).is_file():
        path = typed  # The case was written on Windows.
    if not os.path.lexists(path):
        raise InputError(f"{name}: no such file in {folder.absolute()}; {hint}")
    return path


def _inline_gas(document: dict[str, Any], name: str, folder: Path, found: Inlined) -> None:
    """Replace a gas's file by the processes that it has."""
    entry = dict(document["gas"][name])
    file = entry.pop("file")
    if isinstance(file, list):
        raise InputError("takes one file; to use several, join their texts into one")
    path = _find(file, folder, f"{_DOWNLOAD}; {_HOLDS_ITS_DATA}")
    try:
        text, notes = read_text(path, "file of cross sections")
        keys, remarks = processes_from(read_blocks(text), name, entry, document.get("species"))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    document["gas"][name] = entry | keys
    found.files[f"gas.{name}"] = str(file)
    found.notes.extend(f"gas.{name}: {file}: {each}" for each in notes)
    found.remarks.extend(f"gas.{name}: {file}: {each}" for each in remarks)


def inline_data(document: dict[str, Any], folder: Path) -> Inlined:
    """Replace each file in a case's tables by its numbers. Paths are relative to `folder`."""
    found = Inlined({}, [], [])
    for table, read, used in (("tables", _table, ()), ("uncertain", _samples, ("column",))):
        entries = document.get(table)
        for name, entry in entries.items() if isinstance(entries, dict) else ():
            if table == "tables" and isinstance(entry, str | os.PathLike):
                entry = {"file": entry}
            if not isinstance(entry, Mapping) or "file" not in entry:
                continue
            if table == "uncertain" and letters(str(entry.get("distribution"))) != "samples":
                continue  # The schema says that its law takes no file.
            try:
                sheet = Spreadsheet(_find(entry["file"], folder), str(entry["file"]))
                others = {k: v for k, v in entry.items() if k not in ("file", *used)}
                entries[name] = others | read(sheet, entry)  # type: ignore[index]
            except InputError as error:
                raise InputError(f"{table}.{name}: {error}") from None
            found.files[f"{table}.{name}"] = sheet.label
            found.notes.extend(sheet.notes)
    gases = document.get("gas")
    for name, entry in gases.items() if isinstance(gases, dict) else ():
        if isinstance(entry, Mapping) and "file" in entry:
            try:
                _inline_gas(document, name, folder, found)
            except InputError as error:
                raise InputError(f"gas.{name}.file: {error}") from None
    return found
