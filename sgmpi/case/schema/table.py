"""What every table of a case file has in common, and how a key describes itself."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic.fields import FieldInfo

from sgmpi.case.formulas.signs import Sign
from sgmpi.case.reading import synonyms
from sgmpi.errors import InputError
from sgmpi.text import letters, nearest, suggest

REQUIRED: Any = ...


class Key(NamedTuple):
    """What the schema says of a key, beyond its type."""

    meaning: str  # in Markdown, as the manual shows it
    default_text: str | None  # for a default that is not simply a value
    sign: Sign | None  # of a formula


def key(
    default: Any, meaning: str, *, default_text: str | None = None, sign: Sign | None = None
) -> Any:
    """Declare a key of a table.

    Parameters
    ----------
    default
        The default as a user would write it, or `REQUIRED`, or None if the key may be absent.
    meaning
        The key's entry in the manual.
    default_text
        What the manual says of the default, if that depends on other keys.
    sign
        The values that a formula may take. Every key that holds a formula must give it.
    """
    field = Field(default=default, validate_default=default is not None)
    field.metadata.append(Key(meaning, default_text, sign))
    return field


def key_of(field: FieldInfo) -> Key | None:
    """Return a key's description, or None for an entry that is itself a table."""
    return next((each for each in field.metadata if isinstance(each, Key)), None)


def key_text(place: Iterable[str | int]) -> str:
    """Return the keys and indices that lead to a value as one key, such as plasma[0].drift."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place)[1:]


class KeyedError(InputError):
    """An error in one key of the table that is being validated."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


class Table(BaseModel):
    """A table of a case file. It refuses a key that it does not know, with a hint."""

    model_config = ConfigDict(frozen=True)
    table_name: ClassVar[str]  # as in the file; it is empty for the keys at the top

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            double = "; write [name], in single brackets" if isinstance(table, list) else ""
            raise InputError(f"expected a table of keys, not {table!r:.60}{double}")
        for name in table:
            if name not in cls.model_fields:
                raise KeyedError(str(name), f"unknown key; {cls._hint(str(name))}")
        return table

    @classmethod
    def _hint(cls, name: str) -> str:
        usual = synonyms.KEYS.get(cls.table_name, {})
        meant_here = letters(name) in usual or nearest(name, cls.model_fields)
        if not meant_here and "." not in cls.table_name and (place := _where_it_belongs(name)):
            return place
        return suggest(name, cls.model_fields, usual)

    def keys_and_properties(self) -> dict[str, Any]:
        """Return the value of each key and of each property, by its name.

        These are all that a rank other than the root knows of the table. So a property must have a
        value in every case, and that value must be one that can be pickled.
        """
        kind = type(self)
        own = (name for name in dir(kind) if not hasattr(BaseModel, name))
        properties = [
            name
            for name in own
            if isinstance(getattr(kind, name, None), property | cached_property)
        ]
        return {name: getattr(self, name) for name in (*kind.model_fields, *properties)}


def all_tables() -> dict[str, type[Table]]:
    """Return every table by its name, in the order of the manual, with the file's top first."""
    tables = {each.table_name: each for each in Table.__subclasses__()}
    found = {"": tables[""]}
    for top in tables[""].model_fields:
        own = sorted(name for name in tables if name.partition(".")[0] == top)
        found |= {name: tables[name] for name in own}
    return found


def _where_it_belongs(name: str) -> str | None:
    """Return a hint on the table that has a key of this name, if any has."""
    tables = all_tables()
    homes = [home for home, table in tables.items() if name in table.model_fields]
    if "" in homes and key_of(tables[""].model_fields[name]) and name != "constants":
        return "it belongs at the top of the file, before any [table]"
    if homes == [""]:
        return f"it is a table of its own, {_heading(name)}"
    # A law's parameters and the reference plasma have common names, which would mislead.
    headings = [
        _heading(home)
        for home in homes
        if home not in ("", "tables", "uncertain", "units", "walls", "source", "gas")
        and "." not in home
    ]
    return f"it belongs under {' or '.join(headings)}" if headings else None


def _heading(table: str) -> str:
    return f"[[{table}]]" if table in ("plasma", "source") else f"[{table}]"


def described(
    value: Any, path: str = "", description: Key | None = None
) -> Iterator[tuple[str, Any, Key | None]]:
    """Yield every setting within a table: its dotted key, its value and its description."""
    if isinstance(value, Table):
        for name, field in type(value).model_fields.items():
            inner = f"{path}.{name}" if path else name
            yield from described(getattr(value, name), inner, key_of(field))
    elif isinstance(value, dict):
        for name, entry in value.items():
            yield from described(entry, f"{path}.{name}", description)
    elif isinstance(value, tuple) and value and isinstance(value[0], Table):
        for index, entry in enumerate(value):
            yield from described(entry, f"{path}[{index}]")
    else:
        yield path, value, description


def flattened(table: Table) -> Iterator[tuple[str, Any]]:
    """Yield every setting within a table, under its dotted key."""
    return ((path, value) for path, value, _ in described(table))


def repeated(value: Any, count: int) -> tuple[Any, ...]:
    """Return a list as it is, or else a single value repeated `count` times."""
    return value if isinstance(value, tuple) else (value,) * count
