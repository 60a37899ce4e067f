"""Columns of numbers in a text file, as spreadsheets and instruments save them.

The separator, the decimal mark and the place where the data begin are all found from the file.
Where it could mean two things, an error names the line.
"""

import csv
import functools
import re
from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sgmpi.case.reading.files import read_text
from sgmpi.errors import InputError
from sgmpi.text import plural, suggest

MOST_ROWS = 100_000
_SEPARATORS = "\t", ";", ",", "|", " "
_ROWS_TRIED = 200  # to choose the separator
_COMMENT = re.compile(r"""\s*["']?(?:#(?!N/A|DIV|VALUE|REF|NUM)|%|//|!)+""")
_NUMBER = re.compile(r"([-+]?)((?:\d{1,3}(?:[ '’]\d{3})+|\d)[\d.,]*|[.,]\d+)(?:[eEdD]([-+]?\d+))?")
_GAP = re.compile(r"|-+|—|\?|[-+]?(?:nan|inf|infinity)|n/?a|null|none|#.*", re.IGNORECASE)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*")  # as 1,234 or 1.234.567
_UNIT = re.compile(r"\s*(?:[(\[].*[)\]]|/.*)$")  # at the end of a column's name
_PLAIN = str.maketrans("−–\xa0\u202f\u2009０１２３４５６７８９．－", "--   0123456789.-")


class _Row(NamedTuple):
    line: int
    cells: list[str]
    commented: bool
    text: str

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def _is_number(cell: str) -> bool:
    found = _NUMBER.fullmatch(cell)
    return found is not None and not found[2].endswith(",")


def _split(line: str, separator: str) -> list[str]:
    """Return a line's cells, without the empty ones at its end."""
    line = re.sub(r"(?<=\d)\s+#\s.*", "", line)  # This is a comment after the numbers.
    if separator == " ":
        line = " ".join(line.split())
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [each.strip().removeprefix("'") for each in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _separator(lines: list[str]) -> str:
    """Return the separator that gives the most numbers, and the least else."""
    tried = [line for line in lines[:: 1 + len(lines) // _ROWS_TRIED] if re.search(r"\d", line)]

    def merit(separator: str) -> float:
        rows = ([_is_number(cell) for cell in _split(line, separator) if cell] for line in tried)
        return sum(1.5 * sum(row) - 0.5 * len(row) for row in rows if any(row))

    return max(_SEPARATORS, key=merit)


def _decimal_mark(digits: str) -> str | None:
    """Return the decimal mark that a number's digits prove, if they prove one."""
    marks = re.findall(r"[.,]", digits)
    if not marks or (len(marks) == 1 and _GROUPED.fullmatch(digits)):
        return None
    if len(marks) > 1 and len(set(marks)) == 1:  # It can only group the thousands.
        return {".": ",", ",": "."}[marks[0]]
    return str(marks[-1])


class Spreadsheet:
    """The rows of data in a file. Every `InputError` that it raises begins with the file's name.

    `lines` holds the line number of each row, `width` the number of columns, and `notes` any remark
    on the file's encoding.
    """

    def __init__(self, path: Path, label: str) -> None:
        self.label = label
        self._one_column: list[tuple[int, str]] = []  # the lines, if they may be a single column
        try:
            text, notes = read_text(path, "data file")
            self.notes = [f"{label}: {note}" for note in notes]
            self._read(text.translate(_PLAIN).split("\n"))
        except (InputError, csv.Error) as error:
            raise InputError(f"{label}: {error}") from None
        self.lines = np.array([row.line for row in self._rows])

    def _read(self, lines: list[str]) -> None:
        filled = [(n, line) for n, line in enumerate(lines, 1) if line.strip(' \t;,|"')]
        if len(filled) > MOST_ROWS + 1000:
            raise InputError(f"has {len(filled):,} rows, and the limit is {MOST_ROWS:,}; thin it")
        self._separator = _separator([line for _, line in filled if not _COMMENT.match(line)])
        self._find_data(filled)
        heading = self._heading[-1].cells if self._heading else []
        if self._separator == "," and len(heading) == 1 and self.width == 2:
            # One name stands over pairs such as 1,5. A title over two columns looks the same.
            self._one_column = filled
        if len(self._rows) > MOST_ROWS:
            raise InputError(
                f"has {len(self._rows):,} rows, and the limit is {MOST_ROWS:,}; thin it"
            )

    def expect_one_column(self) -> None:
        """Say that one column is wanted, so that pairs under a single name are decimals."""
        pairs = (",".join(row.cells) for row in self._rows)
        if self._one_column and all(
            re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", p) for p in pairs
        ):
            self._separator = "\t"
            self._find_data(self._one_column)

    def _find_data(self, lines: list[tuple[int, str]]) -> None:
        """Part the rows into the heading and the data, and drop any closing words."""
        rows = []
        for number, line in lines:
            mark = _COMMENT.match(line)
            text = line[mark.end() :] if mark else line
            rows.append(_Row(number, _split(text, self._separator), mark is not None, text))
        kinds = [tuple(c for c, cell in enumerate(r.cells) if _is_number(cell)) for r in rows]
        # The later half counts double, since a long heading may have numbers in it too.
        kept = [kind for kind, row in zip(kinds, rows, strict=True) if kind and not row.commented]
        if not kept:
            raise InputError("has no rows of numbers")
        votes = Counter(column for kind in kept + kept[len(kept) // 2 :] for column in kind)
        numeric = [column for column in sorted(votes) if votes[column] > max(votes.values()) / 2]

        def is_data(row: _Row) -> bool:
            first = row.cell(numeric[0])
            some = any(_is_number(row.cell(column)) for column in numeric)
            return not row.commented and some and bool(_is_number(first) or _GAP.fullmatch(first))

        places = [index for index, row in enumerate(rows) if is_data(row)]
        start = places[0]
        complete = (i for i in places if all(_is_number(rows[i].cell(c)) for c in numeric))
        for index in range(start, next(complete, start)):
            if not rows[index].commented and not kinds[index] and len(rows[index].cells) > 1:
                start = index + 1  # Numbers above the columns' names belong to a title.
        if start > 1 and kinds[start - 1] and not (kinds[start - 2] or rows[start - 1].commented):
            names, doubtful = rows[start - 2 : start]
            if len(names.cells) == len(doubtful.cells) == len(rows[start].cells):
                start -= 1  # A row with a number, right under the names, is data with a slip in it.
        end = max(index for index, kind in enumerate(kinds) if kind and not rows[index].commented)
        self._heading = rows[:start]
        self._rows = [row for row in rows[start : end + 1] if not row.commented]
        (self.width, _), *_ = Counter(len(row.cells) for row in self._rows).most_common()
        self._numeric = numeric

    def _names_in(self, row: _Row) -> list[str]:
        """Return the names that a row of the heading gives the columns."""
        names: list[str] = []
        for cell in row.cells:
            if self._separator == " " and names and cell.startswith(("(", "[")):
                names[-1] += f" {cell}"
            else:
                names.append(cell)
        if self._separator == " " and len(names) > self.width:  # A name may have a space in it.
            names = re.split(r"\s{2,}", row.text.strip())
        return names if self._separator != " " or len(names) == self.width else []

    @cached_property
    def names(self) -> list[str]:
        """The columns' names, if any, from the first row of the heading that has the most."""
        candidates = (self._names_in(row) for row in self._heading[-3:])
        return max(candidates, key=len, default=[])

    def find(self, name: str) -> int | None:
        """Return the index of the column with this name, in any letter case and with any unit."""
        bare = functools.partial(_UNIT.sub, "")
        for simplify in (str, bare, str.casefold, lambda text: bare(text).casefold()):
            for row in reversed(self._heading):
                names = self._names_in(row)
                found = [
                    i for i, each in enumerate(names) if simplify(each) == simplify(name.strip())
                ]
                if len(found) > 1:
                    raise InputError(
                        f"{self.label}: line {row.line} has {len(found)} columns '{name}'"
                    )
                if found and len(names) >= min(self.width, len(self._numeric)):
                    return found[0]
        return None

    def column(self, wanted: str | int) -> int:
        """Return the index of a column that is given by its name, or by its number from 1."""
        if isinstance(wanted, int):
            if not 1 <= wanted <= self.width:
                count = plural(self.width, "column")
                raise InputError(
                    f"{self.label}: has {count}, so no column {wanted}; they count from 1"
                )
            return wanted - 1
        index = self.find(wanted)
        if index is None:
            hint = (
                suggest(wanted, self.names)
                if self.names
                else "no heading has one name for each column, so give a number"
            )
            raise InputError(f"{self.label}: has no column '{wanted}'; {hint}")
        return index

    @property
    def first_filled(self) -> int:
        """The index of the first column that is not empty. A sheet may begin some columns in."""
        counted = [str(n + (self.texts(0)[0] == "1")) for n in range(len(self._rows))]
        if len(self.names) > 1 and not self.names[0] and self.texts(0) == counted:
            return 1  # pandas and R number the rows, in a column with no name.
        return min(next(i for i, cell in enumerate(row.cells) if cell) for row in self._rows)

    def fault(self, row: int, cause: str) -> InputError:
        """Return an error that names the line of one row of the data."""
        return InputError(f"{self.label}, line {self.lines[row]}: {cause}")

    def texts(self, column: int) -> list[str]:
        """Return a column's cells as they were written."""
        return [row.cell(column) for row in self._rows]

    @cached_property
    def _marks(self) -> dict[str, int]:
        """Each decimal mark that the data prove, with the first row that does."""
        found: dict[str, int] = {}
        for index, row in enumerate(self._rows):
            for number in filter(None, map(_NUMBER.fullmatch, row.cells)):
                if mark := _decimal_mark(number[2]):
                    found.setdefault(mark, index)
        return found

    def _value(self, cell: str, row: int) -> float:
        number = _NUMBER.fullmatch(cell)
        assert number
        sign, digits, exponent = number.groups()
        digits = re.sub(r"[ '’]", "", digits)
        mark = _decimal_mark(digits)
        if mark is None and _GROUPED.fullmatch(digits):
            own = digits[-4]
            is_usual = own == "." and self._separator != ";" and not self._marks
            if not (is_usual or exponent or set(self._marks) == {own}):
                cause = f"{cell} may mean {digits.replace(own, '')} or {digits.replace(own, '.')}"
                raise self.fault(row, f"{cause}; save it with no thousands mark, or not 3 decimals")
            mark = own
        whole, _, fraction = (
            digits.rpartition(mark) if mark and mark in digits else (digits, "", "")
        )
        if re.search(r"[.,]", whole) and not _GROUPED.fullmatch(whole):
            raise self.fault(row, f"{cell!r} is not a number")
        value = float(f"{sign}{re.sub(r'[.,]', '', whole) or 0}.{fraction or 0}e{exponent or 0}")
        if not abs(value) < 1e300:
            raise self.fault(row, f"{cell} is too large")
        return value

    def numbers(self, column: int, *, gaps: bool = False) -> np.ndarray:
        """Return a column's numbers. An empty cell is an error, or with `gaps` it is NaN."""
        values = np.full(len(self._rows), np.nan)
        widest = max(self.width, len(self.names))
        for index, row in enumerate(self._rows):
            cell = row.cell(column)
            if self._separator in ", " and not gaps and len(row.cells) != self.width:
                # A stray decimal comma or a gap moves the later cells into other columns.
                shifted = (
                    len(row.cells) < self.width
                    if self._separator == " "
                    else len(row.cells) > widest
                )
                if shifted or (not self.names and len(row.cells) > self.width):
                    cause = (
                        f"has {plural(len(row.cells), 'value')}, and most rows have {self.width}"
                    )
                    raise self.fault(index, cause)
            if _is_number(cell):
                values[index] = self._value(cell, index)
            elif not _GAP.fullmatch(cell):
                raise self.fault(index, f"{cell[:40]!r} in column {column + 1} is not a number")
            elif cell or not gaps:
                shown = f" ({cell})" if cell else ""
                cause = f"column {column + 1} has no value{shown}; fill it in, or remove the row"
                raise self.fault(index, cause)
        if (
            self._separator == ","
            and 1 < len(self.names) < self.width
            and not self._heading[-1].commented
        ):
            cause = f"has {self.width} values under {len(self.names)} names"
            raise self.fault(
                0, f"{cause}; with decimal commas, save it with semicolons between cells"
            )
        return values
