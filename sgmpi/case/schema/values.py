"""The kinds of value that a case file holds, as pydantic types.

Each validator takes a value as the user wrote it. It returns the value to keep, or raises an
`InputError` that says what is wrong. pydantic passes it a `Scope` as the context.
"""

import datetime
import math
import numbers
import os
import re
import unicodedata
from collections.abc import Callable, Mapping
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

from sgmpi.case.formulas.expression import Expression, Named, canonical_name
from sgmpi.case.formulas.tabulated import Series
from sgmpi.case.reading.synonyms import CHOICES, DISTRIBUTIONS, UNITS
from sgmpi.errors import InputError
from sgmpi.text import letters, nearest, suggest

MOST_DATA = 100_000  # numbers in one list


class Scope(NamedTuple):
    """The names that a case's formulas may use."""

    constants: dict[str, Named]  # with the tables, the processes, and any SI units
    inputs: list[str]
    axes: tuple[str, ...] = ("x",)

    def formula(self, value: Any, *arguments: str) -> Expression:
        """Return a value as a formula of the inputs and of these arguments, such as "x".

        A constant of the user's own takes the place of an argument that has its name.
        """
        free = [name for name in arguments if name not in self.constants]
        return Expression(_formula_text(value), self.constants, [*free, *self.inputs])


def _formula_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise InputError(f"expected a number or an expression in quotes, not {value!r:.60}")
    if not -1e300 < cast(float, value) < 1e300:
        raise InputError(f"must be finite, not {value!r:.20}")
    return repr(float(value))


def number(value: Any, scope: Scope) -> float:
    """Return the value of a number, or of a formula that uses only constants."""
    expression = scope.formula(value, *scope.axes)
    if expression.variables:
        name = min(expression.variables)
        through = "" if name in str(value) else ", which a constant or a process in it uses"
        raise InputError(f"may use only constants, not '{name}'{through}")
    result = float(expression())
    if not math.isfinite(result):
        raise InputError(f"must be finite, but {value!r} is {result}")
    return result


def constant(value: Any, scope: Scope) -> float | Expression:
    """Return an entry of [constants]: a number, or a formula if it uses the inputs."""
    expression = scope.formula(value, *scope.axes)
    if positions := expression.variables - set(scope.inputs):
        raise InputError(f"may use only constants and inputs, not '{min(positions)}'")
    return expression if expression.variables else number(value, scope)


def _data(value: Any, info: ValidationInfo) -> Series:
    """Return a list of numbers, of which any may be a formula of the constants."""
    if isinstance(value, Series):
        return value
    entries = _as_list(value)
    if len(entries) > MOST_DATA:
        raise InputError(f"has {len(entries):,} values, and the limit is {MOST_DATA:,}")
    scope = scope_of(info)
    return Series([e if type(e) is float and abs(e) < 1e300 else _datum(e, scope) for e in entries])


def _datum(value: Any, scope: Scope) -> float:
    return number(value, scope) if isinstance(value, str) else float(_formula_text(value))


def scope_of(info: ValidationInfo) -> Scope:
    return info.context or Scope({}, [])


def _whole_number(value: Any, info: ValidationInfo, low: int, high: int) -> int:
    # A large seed must not pass through a float.
    exact = value if type(value) is int else number(value, scope_of(info))
    if abs(exact - round(exact)) > 1e-6:
        raise InputError(f"must be a whole number, not {exact:.12g}")
    if not low <= round(exact) <= high:
        raise InputError(f"must be from {low} to {high:,}, not {value!r:.30}")
    return round(exact)


def whole(low: int, high: int) -> BeforeValidator:
    """Return a validator of a whole number from `low` to `high`, which may be written 1e6."""

    def check(value: Any, info: ValidationInfo) -> int:
        return _whole_number(value, info, low, high)

    return BeforeValidator(check)


def reference(unit: str) -> PlainValidator:
    """Return a validator of one of the numbers in [units], which is in this SI unit."""

    def check(value: Any, info: ValidationInfo) -> float:
        scope = scope_of(info)
        try:
            formula = scope.formula(value)
        except InputError as error:
            # The usual hints on units would send the user back to this very table.
            cause = "" if UNITS in str(error) or "[units]" in str(error) else f"{error}; "
            raise InputError(f"{cause}write a plain number, in {unit}") from None
        if formula.variables:
            raise InputError(
                f"is the yardstick for all nodes, so it cannot use '{min(formula.variables)}'; put "
                'the input in the plasma, as in density = "n*per_m3" or temperature = "T*eV"'
            )
        found = number(value, scope)
        if not 1e-50 < found < 1e50:
            raise InputError(f"must be positive, and below 1e50, not {found:g}")
        return found

    return PlainValidator(check)


def as_choice(value: Any) -> str:
    """Return a word as a choice is spelt: in lower case, with hyphens between its parts."""
    return re.sub(r"[ _]", "-", canonical_name(str(value)).strip().lower())


def choice(*valid: str) -> BeforeValidator:
    """Return a validator of one of these words, which hints at the one that was meant."""

    def check(value: Any) -> str:
        word = as_choice(value)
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


def _as_list(value: Any) -> list[Any]:
    if not _is_list(value):
        raise InputError(f"expected a list in square brackets, not {value!r:.60}")
    return list(value)


def _as_pair(value: Any) -> list[Any]:
    count = len(_as_list(value))
    if count != 2:
        comma = "; if it has a decimal comma, write a point" if count > 2 else ""
        raise InputError(f"expected two values, not {count}{comma}")
    return list(value)


def _increasing(pair: tuple[float, float]) -> tuple[float, float]:
    if not 1e-100 < pair[1] - pair[0] < 1e100:
        raise InputError(f"must go from low to high, not from {pair[0]:g} to {pair[1]:g}")
    return pair


def _formula_of_position(value: Any, info: ValidationInfo) -> Expression:
    return scope_of(info).formula(value, *scope_of(info).axes)


def _formula_of_position_and_time(value: Any, info: ValidationInfo) -> Expression:
    return scope_of(info).formula(value, *scope_of(info).axes, "t")


def _formula_of_inputs(value: Any, info: ValidationInfo) -> Expression:
    formula = _formula_of_position_and_time(value, info)
    if others := formula.variables - set(scope_of(info).inputs):
        raise InputError(f"may use only the constants and the inputs, not '{min(others)}'")
    return formula


def _axis_ends(value: Any, info: ValidationInfo) -> tuple[float | Expression, ...]:
    """Return the ends of an axis: as formulas if either uses an input, or else as numbers."""
    formulas = [_formula_of_inputs(end, info) for end in _as_pair(value)]
    if any(each.variables for each in formulas):
        return tuple(formulas)
    return _interval(value, info)


def _interval(value: Any, info: ValidationInfo) -> tuple[float, float]:
    low, high = (number(end, scope_of(info)) for end in _as_pair(value))
    return _increasing((low, high))


def _windows(value: Any, info: ValidationInfo) -> Any:
    """Return one interval, or an interval for each species that is named."""
    if isinstance(value, Mapping):
        return {species_name(name): _interval(pair, info) for name, pair in value.items()}
    return _interval(value, info)


def _probes(value: Any, info: ValidationInfo) -> dict[str, tuple[Expression, ...]] | None:
    """Return each probe's coordinates under its name. On one axis they need no brackets."""
    if not isinstance(value, Mapping):
        raise InputError("expected a table of names and places, as { middle = [5.0] }")
    found = {}
    for written, place in value.items():
        name = species_name(written)
        if not name.isprintable() or not re.fullmatch(r"\w[^/\[]{0,39}", name) or name in found:
            cause = "a name starts with a letter or digit, has no / or [, and is at most 40 long"
            raise InputError(f"'{written}': {cause}")
        try:
            found[name] = tuple(
                _formula_of_inputs(each, info) for each in (place if _is_list(place) else [place])
            )
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return found or None


def _vector(value: Any, info: ValidationInfo) -> tuple[Expression, ...]:
    """Return the three components of a vector that is the same everywhere."""
    if not _is_list(value) or len(value) != 3:
        raise InputError("expected its three components along x, y and z, as in [0, 0, 1]")
    return tuple(_formula_of_inputs(part, info) for part in value)


def _velocity_distribution(value: Any, info: ValidationInfo) -> Expression | str:
    """Return "maxwellian", or a formula in v or in speed."""
    word = letters(str(value))
    if DISTRIBUTIONS.get(word) == "maxwellian":
        return "maxwellian"
    if word in DISTRIBUTIONS:
        raise InputError(DISTRIBUTIONS[word])
    if nearest(word, ["maxwellian"]):
        raise InputError("did you mean 'maxwellian'?")
    scope = scope_of(info)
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


def _validator_of(single: Any) -> Callable[[Any, ValidationInfo], Any]:
    """Return a function that validates one value of a pydantic type."""
    adapter = TypeAdapter(single)

    def one(value: Any, info: ValidationInfo) -> Any:
        try:
            return adapter.validate_python(value, context=info.context)
        except ValidationError as failure:
            raise failure.errors()[0]["ctx"]["error"] from None

    return one


def by_species(single: Any) -> PlainValidator:
    """Return a validator of one value of a type, or of a table with one for each species."""
    one = _validator_of(single)

    def check(value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, Mapping):
            return one(value, info)
        found = {}
        for name, entry in value.items():
            try:
                found[species_name(name)] = one(entry, info)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        return found

    return PlainValidator(check)


def table_list(value: Any) -> Any:
    """Return a list of tables. A single one needs no list around it."""
    return [value] if isinstance(value, Mapping) else value


def wall_choice(*valid: str) -> BeforeValidator:
    """Return a validator of a wall's name, whose parts are joined by an underscore."""

    def check(value: Any) -> str:
        word = as_choice(value).replace("-", "_")
        if word not in valid:
            raise InputError(f"unknown wall {value!r:.60}; {suggest(word, valid)}")
        return word

    return BeforeValidator(check)


def one_or_each(single: Any) -> PlainValidator:
    """Return a validator of one value, or of a list with one for each axis or component.

    `single` is the pydantic type of one value.
    """
    one = _validator_of(single)

    def check(value: Any, info: ValidationInfo) -> Any:
        if not _is_list(value):
            return one(value, info)
        if not len(value):
            raise InputError("the list is empty")
        return tuple(one(entry, info) for entry in value)

    return PlainValidator(check)


def _wall_potentials(value: Any, info: ValidationInfo) -> Expression | tuple[Expression, ...]:
    """Return one formula for all walls, or a pair for the two walls of x."""
    if _is_list(value):
        return tuple(_formula_of_position_and_time(side, info) for side in _as_pair(value))
    return _formula_of_position_and_time(value, info)


def _collision_frequency(value: Any, info: ValidationInfo) -> Expression:
    """Return a formula of the inputs. This is the only one that may be infinite."""
    if str(value).strip().lower() in ("inf", "infinity", "∞"):
        value = "inf"
    scope = scope_of(info)
    return Expression(_formula_text(value), {**scope.constants, "inf": math.inf}, scope.inputs)


def _text(value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"expected text in quotes, not {value!r:.60}")
    text = os.fspath(value)
    if re.search("[\0\ud800-\udfff]", text):
        raise InputError("has a character that is not text")
    return text


def species_name(value: Any) -> str:
    """Return a species' name as it was typed, but with one encoding for each accent."""
    return unicodedata.normalize("NFC", _text(value))


def _fourier_modes(value: Any, info: ValidationInfo) -> int | tuple[tuple[int, ...], ...]:
    """Return a count of modes, or else each distinct mode's number along each axis."""
    if not _is_list(value):
        return _whole_number(value, info, 0, 10**6)
    modes = []
    for mode in value:
        along_axes = mode if _is_list(mode) else [mode]
        modes.append(tuple(_whole_number(each, info, -(10**6), 10**6) for each in along_axes))
    return tuple(dict.fromkeys(modes))


def seconds(duration: Any) -> float:
    """Return the seconds in a wall time, such as "90s", "1h30m", "01:30:00" or "1-12:00:00".

    The time "never" is infinite.
    """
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
    word = str(value).strip().lower()
    if word not in ("true", "false"):
        raise InputError(f"expected true or false, not {value!r:.60}")
    return word == "true"


def _duration(value: Any) -> str:
    if isinstance(value, datetime.time):
        value = value.isoformat()  # TOML reads 01:30:00 without quotes as a time of day.
    seconds(value)  # This refuses what is not a wall time.
    return str(value)


# These hold numbers. Each may be written as a formula of the constants.
Number = Annotated[float, BeforeValidator(lambda value, info: number(value, scope_of(info)))]
Positive = Annotated[Number, AfterValidator(_positive)]
Numbers = Annotated[tuple[Number, ...], BeforeValidator(_as_list)]
Interval = Annotated[tuple[float, float], PlainValidator(_interval)]
Data = Annotated[Series, PlainValidator(_data)]
Waves = Annotated[int | tuple[tuple[int, ...], ...], PlainValidator(_fourier_modes)]
Windows = Annotated[tuple[float, float] | dict[str, tuple[float, float]], PlainValidator(_windows)]

# These hold formulas that may also use the inputs.
Constant = Annotated[float | Expression, PlainValidator(lambda value: value)]  # worked out before
Uncertain = Annotated[Expression, PlainValidator(_formula_of_inputs)]
UncertainBySpecies = Annotated[Expression | dict[str, Expression], by_species(Uncertain)]
OfEnergy = Annotated[
    Expression, PlainValidator(lambda value, info: scope_of(info).formula(value, "energy"))
]
Ends = Annotated[tuple[float | Expression, ...], PlainValidator(_axis_ends)]
Probes = Annotated[dict[str, tuple[Expression, ...]] | None, PlainValidator(_probes)]
Vector = Annotated[tuple[Expression, ...], PlainValidator(_vector)]
Frequency = Annotated[Expression, PlainValidator(_collision_frequency)]
Shape = Annotated[Expression | str, PlainValidator(_velocity_distribution)]

# These may use the position too.
Profile = Annotated[Expression, PlainValidator(_formula_of_position)]
Profiles = Annotated[Expression | tuple[Expression, ...], one_or_each(Profile)]

# These may use the position and the time.
OfPlaceAndTime = Annotated[Expression, PlainValidator(_formula_of_position_and_time)]
AppliedField = Annotated[Expression | tuple[Expression, ...], one_or_each(OfPlaceAndTime)]
Potential = Annotated[Expression | tuple[Expression, ...], PlainValidator(_wall_potentials)]

# These hold no formula.
Switch = Annotated[bool, PlainValidator(_switch)]
Text = Annotated[str, BeforeValidator(_text)]
Name = Annotated[str, PlainValidator(species_name)]
Duration = Annotated[str, BeforeValidator(_duration)]
