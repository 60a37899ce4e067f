"""The [tables] table: measured or listed functions of one argument."""

from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from sgmpi.case.formulas.tabulated import Series, Tabulated
from sgmpi.case.schema.table import REQUIRED, KeyedError, Table, key
from sgmpi.case.schema.values import Data, Text
from sgmpi.text import plural


class DataTable(Table):
    """One function. By the time that it is validated, any file's numbers have taken its place."""

    table_name: ClassVar[str] = "tables"

    file: Text | None = key(
        None,
        "A text file with the rows of a [function for formulas](#tables). The path is relative to "
        'the case file. `NAME = "FILE"` is short for this key alone.',
    )
    x: Data = key(
        REQUIRED,
        "The function's arguments, as a list. With a file it is a column's name, or its number "
        "from 1.",
        default_text="a file's first column",
    )
    y: Data = key(REQUIRED, "Its values, in the same way.", default_text="a file's second column")

    @model_validator(mode="after")
    def _rows(self) -> Self:
        if len(self.x) != len(self.y):
            raise KeyedError("y", f"has {plural(len(self.y), 'value')}, and x has {len(self.x):,}")
        if len(self.x) < 2:
            raise KeyedError("x", "needs at least two values")
        x = self.x.values
        wrong = np.flatnonzero(np.diff(x) * np.sign(x[-1] - x[0]) <= 0)
        if wrong.size:
            before, after = x[wrong[0] : wrong[0] + 2]
            cause = f"must only rise or only fall, but {after:g} follows {before:g}"
            raise KeyedError(
                "x", cause + ("; for a jump, move one a little" if before == after else "")
            )
        return self

    def function(self, name: str) -> Tabulated:
        """Return the function that formulas call by this name."""
        step = 1 if self.x.values[0] < self.x.values[-1] else -1
        return Tabulated(name, Series(self.x.values[::step]), Series(self.y.values[::step]))
