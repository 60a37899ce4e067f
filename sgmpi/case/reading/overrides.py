"""Changing one key of a case, as `--set` does."""

import re
from typing import Any

from sgmpi.case.reading.files import parse_toml
from sgmpi.errors import InputError

_TEXT_KEYS = ("title", "output.path")


def parse_assignment(assignment: str) -> tuple[str, Any]:
    """KEY=VALUE. The value is TOML, or else text, so that a shell needs no second quotes."""
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not (key and equals):
        raise InputError(f"--set {assignment}: write KEY=VALUE, as in particles.count=1e7")
    try:
        value = parse_toml(f"value = {text}")["value"]
    except InputError:
        return key, text
    return key, text if key in _TEXT_KEYS and not isinstance(value, str) else value


def override(document: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key. Lists count from 0, as in plasma[1].drift or plasma.1.drift."""
    parts = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    place: Any = document
    while True:
        step: Any = parts[0]
        if isinstance(place, list):
            if step.isdecimal() and len(step) < 9 and int(step) < len(place):
                step = int(step)
            elif len(place) == 1 and not step.isdecimal():
                place = place[0]
                continue
            else:
                raise InputError(f"{key}: say which entry, from [0] to [{len(place) - 1}]")
        elif not isinstance(place, dict):
            raise InputError(f"{key}: '{step}' is not inside a table")
        parts.pop(0)
        if not parts:
            place[step] = value
            return
        place = place.setdefault(step, {}) if isinstance(place, dict) else place[step]
