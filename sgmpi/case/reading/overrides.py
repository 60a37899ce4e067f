"""Changing one key of a case, as `--set` does."""

import re
from typing import Any

from sgmpi.case.reading.files import parse_toml
from sgmpi.errors import InputError

_TEXT_KEYS = ("title", "output.path")  # Their values stay text, even if they look like numbers.


def parse_assignment(assignment: str) -> tuple[str, Any]:
    """Return the key and the value of a text such as "particles.count=1e7".

    The value is read as TOML if it can be, and otherwise as text. So a formula on a command line
    needs no second pair of quotes.
    """
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not (key and equals):
        raise InputError(f"--set {assignment}: write KEY=VALUE, as in particles.count=1e7")
    try:
        value = parse_toml(f"value = {text}")["value"]
    except InputError:
        return key, text
    if key in _TEXT_KEYS and not isinstance(value, str):
        return key, text
    return key, value


def override(document: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key in a case's tables, and make any table on the way that is missing.

    Lists count from 0, as in plasma[1].drift or plasma.1.drift. A list of one entry needs no index.
    """
    *outer, last = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    place: Any = document
    for part in outer:
        container, index = _find(place, part, key)
        place = container.setdefault(index, {}) if isinstance(container, dict) else container[index]
    container, index = _find(place, last, key)
    container[index] = value


def _find(place: Any, part: str, key: str) -> tuple[Any, str | int]:
    """Return the table or list that one part of a key indexes, and the index into it."""
    while isinstance(place, list) and len(place) == 1 and not part.isdecimal():
        place = place[0]
    if isinstance(place, dict):
        return place, part
    if not isinstance(place, list):
        raise InputError(f"{key}: '{part}' is not inside a table")
    if part.isdecimal() and len(part) < 9 and int(part) < len(place):
        return place, int(part)
    raise InputError(f"{key}: say which entry, from [0] to [{len(place) - 1}]")
