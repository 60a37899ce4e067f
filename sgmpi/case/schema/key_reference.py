"""The manual's table of keys, made from the schema.

To print it, run `python -m sgmpi.case.schema.key_reference`.
"""

import json
from collections.abc import Iterator

from pydantic.fields import FieldInfo

from sgmpi.case.schema import settings  # noqa: F401  (Importing it defines every table.)
from sgmpi.case.schema.table import Key, all_tables, key_of

_NAMED_ENTRIES = "tables", "uncertain", "species", "walls"  # tables whose entries the user names


def _default(field: FieldInfo, description: Key) -> str:
    if description.default_text is not None:
        return description.default_text
    if field.is_required():
        return "required"
    return "" if field.default is None else f"`{json.dumps(field.default)}`"


def _rows() -> Iterator[tuple[str, str, str]]:
    for table_name, table in all_tables().items():
        top, _, inner = table_name.partition(".")
        path = [top, "NAME" if top in _NAMED_ENTRIES else "", inner]
        for name, field in table.model_fields.items():
            if description := key_of(field):
                dotted = ".".join(filter(None, [*path, name]))
                yield f"`{dotted}`", _default(field, description), description.meaning


def markdown_table() -> str:
    """Return the table of keys, as docs/case-file.md holds it."""
    rows = [("key", "default", "meaning"), ("---",) * 3, *_rows()]
    return "".join(f"| {' | '.join(row)} |\n".replace("|  |", "| |") for row in rows)


if __name__ == "__main__":
    print(markdown_table(), end="")
