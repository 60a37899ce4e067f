"""How two cases differ, for a message."""

from typing import Any, NamedTuple

from sgmpi.case.reading.files import parse_toml
from sgmpi.case.schema.settings import Settings
from sgmpi.case.schema.table import flattened
from sgmpi.case.schema.validation import validate
from sgmpi.mesh import AXES


class Difference(NamedTuple):
    """A key, with its value in each of two cases as text."""

    key: str
    first: str
    second: str


def settings_in(toml: str) -> Settings:
    """Return the settings of a resolved case, with the schema that a comparison needs.

    A case's own settings lack that if it was sent from another rank.
    """
    return validate(parse_toml(toml))


def _value_text(settings: Settings, key: str, value: Any) -> str:
    """Return a key's value for a message.

    Formulas are stored as they were typed. Times, lengths and speeds that depend on no input are
    stored as numbers, so in a case with [units] they are turned back into SI.
    """
    units = settings.user_units
    writers = {"time.step": units.time, "output.velocity": units.speed}
    writers |= {f"domain.{axis}": units.length for axis in AXES}
    if units.si is None or key not in writers or value is None:
        return repr(value)
    parts = value if isinstance(value, tuple) else (value,)
    return " to ".join(
        writers[key](part, ".10g") if isinstance(part, float) else repr(part) for part in parts
    )


def differences(first: Settings, second: Settings, ignored: tuple[str, ...]) -> list[Difference]:
    """Return each setting that differs, except those whose keys begin as one of `ignored` does."""
    one, other = dict(flattened(first)), dict(flattened(second))
    found = [
        Difference(
            key, _value_text(first, key, one.get(key)), _value_text(second, key, other.get(key))
        )
        for key in {**one, **other}
        if one.get(key) != other.get(key) and not key.startswith(ignored)
    ]
    if not found and list(first.uncertain) != list(second.uncertain):
        orders = (", ".join(each.uncertain) for each in (first, second))
        return [Difference("the order of the inputs in [uncertain]", *orders)]
    # A changed table, process or constant also shows in every formula that uses it.
    for origin in "tables.", "uncertain.", "constants.":
        if first_causes := [each for each in found if each.key.startswith(origin)]:
            return first_causes
    return found
