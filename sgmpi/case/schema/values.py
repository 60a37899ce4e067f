"""The kinds of value that a case file holds, as pydantic types.

Validation's context is a `Scope`: the names that expressions may use.
"""

import datetime
import math
import numbers
import os
import re
import unicodedata
from collections.abc import Mapping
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

from sgmpi.case.formulas.expression import Expression, canonical_name
from sgmpi.case.reading.synonyms import CHOICES, DISTRIBUTIONS, UNITS
from sgmpi.errors import InputError
from sgmpi.text import letters, nearest, suggest


class Scope(NamedTuple):
    constants: dict[str, float]
    inputs: list[str]
    axes: tuple[str, ...] = ("x",)

    def formula(self, value: Any, *arguments: str) -> Expression:
        """In the inputs and these arguments, unless the user has taken their names."""
        free = [name for name in arguments if name not in self.constants]
        return Expression(_source(value), self.constants, [*free, *self.inputs])


def _source(value: Any) -> str:
    if isinstance(value, str):
        return value
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise InputError(f"expected a number or an expression in quotes, not {value!r:.60}")
    if not -1e300 < cast(float, value) < 1e300:
        raise InputError(f"must be finite, not {value!r:.20}")
    return repr(float(value))


def number(value: Any, scope: Scope) -> float:
    expression = scope.formula(value, *scope.axes)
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


def reference(unit: str) -> PlainValidator:
    """A number of [units]."""

    def check(value: Any, info: ValidationInfo) -> float:
        scope = _scope(info)
        try:
            formula = scope.formula(value)
        except InputError as error:
            cause = "" if UNITS in str(error) or "[units]" in str(error) else f"{error}; "
            raise InputError(f"{cause}write a plain number, in {unit}") from None
        if formula.variables:
            raise InputError(
                f"is the yardstick for all nodes, so it cannot use '{min(formula.variables)}'; put "
                'the input in the plasma, as in density = "n*per_m3" or temperature = "T*eV"'
            )
        if not 1e-50 < (found := number(value, scope)) < 1e50:
            raise InputError(f"must be positive, and below 1e50, not {found:g}")
        return found

    return PlainValidator(check)


def as_choice(value: Any) -> str:
    return re.sub(r"[ _]", "-", canonical_name(str(value)).strip().lower())


def choice(*valid: str) -> BeforeValidator:
    def check(value: Any) -> str:
        if (word := as_choice(value)) not in valid:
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
    return _scope(info).formula(value, *_scope(info).axes)


def _timed(value: Any, info: ValidationInfo) -> Expression:
    return _scope(info).formula(value, *_scope(info).axes, "t")


def _uncertain(value: Any, info: ValidationInfo) -> Expression:
    formula = _timed(value, info)
    if others := formula.variables - set(_scope(info).inputs):
        raise InputError(f"may use only the constants and the inputs, not '{min(others)}'")
    return formula


def _ends(value: Any, info: ValidationInfo) -> tuple[float | Expression, ...]:
    formulas = [_uncertain(end, info) for end in _pair(value)]
    if any(each.variables for each in formulas):
        return tuple(formulas)
    return _interval(value, info)


def _interval(value: Any, info: ValidationInfo) -> tuple[float, float]:
    low, high = (number(end, _scope(info)) for end in _pair(value))
    return _increasing((low, high))


def _windows(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, Mapping):
        return {name_of(name): _interval(pair, info) for name, pair in value.items()}
    return _interval(value, info)


def _vector(value: Any, info: ValidationInfo) -> tuple[Expression, ...]:
    if not _is_list(value) or len(value) != 3:
        raise InputError("expected its three components along x, y and z, as in [0, 0, 1]")
    return tuple(_uncertain(part, info) for part in value)


def _shape(value: Any, info: ValidationInfo) -> Expression | str:
    scope, word = _scope(info), letters(str(value))
    if advice := DISTRIBUTIONS.get(word) or nearest(word, ["maxwellian"]):
        if word in ("maxwellian", "maxwell", "gaussian", "normal"):
            return "maxwellian"
        raise InputError(f"did you mean '{advice}'?" if advice == "maxwellian" else advice)
    formula = scope.formula(value, "v", "speed", *scope.axes, "t")
    arguments = formula.variables - set(scope.inputs)
    if others := arguments - {"v", "speed"}:
        raise InputError(f"cannot use '{min(others)}'; only density, drift and temperature vary")
    if len(arguments) == 2:
        raise InputError("is a formula in v, or else in speed, and not in both")
    if not arguments:
        taken = [name for name in ("v", "speed") if name in (*scope.constants, *scope.inputs)]
        cause = f"; here {taken[0]} is your own constant or input, so rename that" if taken else ""
        raise InputError(f'expected "maxwellian", or a formula in v or in speed{cause}')
    return formula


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
        return tuple(_timed(side, info) for side in _pair(value))
    return _timed(value, info)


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


def name_of(value: Any) -> str:
    """A species' name as it was typed, with one way to encode each accent."""
    return unicodedata.normalize("NFC", _text(value))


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
Ends = Annotated[tuple[float | Expression, ...], PlainValidator(_ends)]
Windows = Annotated[tuple[float, float] | dict[str, tuple[float, float]], PlainValidator(_windows)]
Uncertain = Annotated[Expression, PlainValidator(_uncertain)]
Vector = Annotated[tuple[Expression, ...], PlainValidator(_vector)]
Shape = Annotated[Expression | str, PlainValidator(_shape)]
Name = Annotated[str, PlainValidator(name_of)]
Driver = Annotated[
    Expression | tuple[Expression, ...], one_or_each(Annotated[Expression, PlainValidator(_timed)])
]
Profile = Annotated[Expression, PlainValidator(_profile)]
Profiles = Annotated[Expression | tuple[Expression, ...], one_or_each(Profile)]
Potential = Annotated[Expression | tuple[Expression, ...], PlainValidator(_potential)]
Switch = Annotated[bool, PlainValidator(_switch)]
Frequency = Annotated[Expression, PlainValidator(_frequency)]
Text = Annotated[str, BeforeValidator(_text)]
Duration = Annotated[str, BeforeValidator(_duration)]
Waves = Annotated[int | tuple[tuple[int, ...], ...], PlainValidator(_waves)]
