"""The kinds of value that a case file holds, as pydantic types.

Validation's context is a `Scope`: the names that expressions may use.
"""

import datetime
import math
import numbers
import os
import re
from typing import Annotated, Any, NamedTuple, cast

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
)

from sgmpi.case.expression import Expression, canonical_name
from sgmpi.case.vocabulary import CHOICES
from sgmpi.errors import InputError
from sgmpi.text import suggest


class Scope(NamedTuple):
    constants: dict[str, float]
    inputs: list[str]
    axes: tuple[str, ...] = ("x",)


def _source(value: Any) -> str:
    if isinstance(value, str):
        return value
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise InputError(f"expected a number or an expression in quotes, not {value!r:.60}")
    if not -1e300 < cast(float, value) < 1e300:
        raise InputError(f"must be finite, not {value!r:.20}")
    return repr(float(value))


def number(value: Any, scope: Scope) -> float:
    expression = Expression(_source(value), scope.constants, [*scope.axes, *scope.inputs])
    if expression.variables:
        raise InputError(f"may use only constants, not '{min(expression.variables)}'")
    result = float(expression())
    if not math.isfinite(result):
        raise InputError(f"must be finite, but {value!r} is {result}")
    return result


def _scope(info: ValidationInfo) -> Scope:
    return info.context or Scope({}, [])


def whole(low: int, high: int) -> BeforeValidator:
    def check(value: Any, info: ValidationInfo) -> int:
        # A large seed must not pass through a float.
        exact = value if type(value) is int else number(value, _scope(info))
        if abs(exact - round(exact)) > 1e-6:
            raise InputError(f"must be a whole number, not {exact:.12g}")
        if not low <= round(exact) <= high:
            raise InputError(f"must be from {low} to {high:,}, not {value!r:.30}")
        return round(exact)

    return BeforeValidator(check)


def choice(*valid: str) -> BeforeValidator:
    def check(value: Any) -> str:
        word = re.sub(r"[ _]", "-", canonical_name(str(value)).strip().lower())
        if word not in valid:
            usual = {other: meant for other, meant in CHOICES.items() if meant in valid}
            raise InputError(f"unknown choice {value!r:.60}; {suggest(word, valid, usual)}")
        return word

    return BeforeValidator(check)


def _positive(value: float) -> float:
    if value <= 0:
        raise InputError(f"must be positive, not {value:g}")
    return value


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray)


def _listed(value: Any) -> list[Any]:
    if not _is_list(value):
        raise InputError(f"expected a list in square brackets, not {value!r:.60}")
    return list(value)


def _pair(value: Any) -> list[Any]:
    if (count := len(_listed(value))) != 2:
        comma = "; if it has a decimal comma, write a point" if count > 2 else ""
        raise InputError(f"expected two values, not {count}{comma}")
    return list(value)


def _increasing(pair: tuple[float, float]) -> tuple[float, float]:
    if not 1e-100 < pair[1] - pair[0] < 1e100:
        raise InputError(f"must go from low to high, not from {pair[0]:g} to {pair[1]:g}")
    return pair


def _profile(value: Any, info: ValidationInfo) -> Expression:
    scope = _scope(info)
    return Expression(_source(value), scope.constants, [*scope.axes, *scope.inputs])


def one_or_each(single: Any) -> PlainValidator:
    """One value, or a list with one for each axis or component. `single` validates one."""
    adapter = TypeAdapter(single)

    def one(value: Any, info: ValidationInfo) -> Any:
        try:
            return adapter.validate_python(value, context=info.context)
        except ValidationError as failure:
            raise failure.errors()[0]["ctx"]["error"] from None

    def check(value: Any, info: ValidationInfo) -> Any:
        if not _is_list(value):
            return one(value, info)
        if not len(value):
            raise InputError("the list is empty")
        return tuple(one(entry, info) for entry in value)

    return PlainValidator(check)


def _potential(value: Any, info: ValidationInfo) -> Expression | tuple[Expression, ...]:
    if _is_list(value):
        return tuple(_profile(side, info) for side in _pair(value))
    return _profile(value, info)


def _frequency(value: Any, info: ValidationInfo) -> Expression:
    if str(value).strip().lower() in ("inf", "infinity", "∞"):
        value = "inf"
    scope = _scope(info)
    return Expression(_source(value), scope.constants | {"inf": math.inf}, scope.inputs)


def _text(value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"expected text in quotes, not {value!r:.60}")
    text = os.fspath(value)
    if re.search("[\0\ud800-\udfff]", text):
        raise InputError("has a character that is not text")
    return text


def _waves(value: Any, info: ValidationInfo) -> int | tuple[tuple[int, ...], ...]:
    """A count, or each wave's number along each axis."""
    check: Any = whole(-(10**6) * _is_list(value), 10**6).func
    if not _is_list(value):
        return int(check(value, info))
    each = [wave if _is_list(wave) else [wave] for wave in value]
    return tuple(dict.fromkeys(tuple(check(number, info) for number in wave) for wave in each))


def seconds(duration: Any) -> float:
    """A wall time such as "90s", "1h30m", "01:30:00" or "1-12:00:00"; "never" is infinite."""
    text = str(duration).strip().lower()
    units = {"s": 1, "m": 60, "h": 3600, "d": 86400}
    part = r"(\d{1,9}(?:\.\d+)?) ?(s|sec|m|min|h|d) ?"
    if text == "never":
        return math.inf
    if clock := re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,6}):([0-5]\d):([0-5]\d)", text):
        return sum(int(n or 0) * units[u] for n, u in zip(clock.groups(), "dhms", strict=True))
    if re.fullmatch(f"(?:{part})+", text):
        return sum(float(n) * units[unit[0]] for n, unit in re.findall(part, text))
    raise InputError(f'expected a time such as "90s", "30m", "2h" or "01:30:00", not {text!r:.60}')


def _switch(value: Any) -> bool:
    if (word := str(value).strip().lower()) not in ("true", "false"):
        raise InputError(f"expected true or false, not {value!r:.60}")
    return word == "true"


def _duration(value: Any) -> str:
    if isinstance(value, datetime.time):
        value = value.isoformat()
    seconds(value)
    return str(value)


Number = Annotated[float, BeforeValidator(lambda value, info: number(value, _scope(info)))]
Positive = Annotated[Number, AfterValidator(_positive)]
Numbers = Annotated[tuple[Number, ...], BeforeValidator(_listed)]
Interval = Annotated[tuple[Number, Number], BeforeValidator(_pair), AfterValidator(_increasing)]
Profile = Annotated[Expression, PlainValidator(_profile)]
Profiles = Annotated[Expression | tuple[Expression, ...], one_or_each(Profile)]
Potential = Annotated[Expression | tuple[Expression, ...], PlainValidator(_potential)]
Switch = Annotated[bool, PlainValidator(_switch)]
Frequency = Annotated[Expression, PlainValidator(_frequency)]
Text = Annotated[str, BeforeValidator(_text)]
Duration = Annotated[str, BeforeValidator(_duration)]
Waves = Annotated[int | tuple[tuple[int, ...], ...], PlainValidator(_waves)]
