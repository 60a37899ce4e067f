"""From the tables of a case file to validated `Settings`, and back."""

import contextlib
import re
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import tomli_w
from pydantic import ValidationError

from sgmpi.case.formulas.expression import RESERVED, Expression, canonical_name, is_name
from sgmpi.case.schema import values
from sgmpi.case.schema.consistency import check_consistency
from sgmpi.case.schema.domain_table import axes_of
from sgmpi.case.schema.settings import Settings
from sgmpi.case.schema.table import KeyedError, Table
from sgmpi.case.schema.uncertain_table import MOST_INPUTS
from sgmpi.case.schema.units_table import ReferencePlasma
from sgmpi.errors import InputError

Model = TypeVar("Model", bound=Table)
# What stands beside a species' group in the result file.
_DATASETS = re.compile(
    r"time|wave(number)?|axis|component|[xyzv]|highest_degree_share|leave_one_out|fourier.*|"
    r"(delta_f_beta|mass|work|momentum|field|potential|charge_density|(kinetic|total)_energy)(_.*)?"
)


def _named(document: Mapping[str, Any], table: str, taken: list[str]) -> dict[str, Any]:
    """The entries of [constants] or [uncertain], under names that expressions can use."""
    if not isinstance(entries := document.get(table, {}), Mapping):
        raise InputError(f"{table}: expected a table of names, as [{table}]")
    named = {}
    for written, entry in entries.items():
        name = canonical_name(str(written))
        if not is_name(name):
            raise InputError(f"{table}.{written}: a name is a letter, then letters, digits or _")
        if name in (*RESERVED, *taken) or name in named:
            raise InputError(f"{table}.{written}: that name is taken; choose another")
        named[name] = entry
    return named


def _species(entries: Any) -> dict[str, Any] | None:
    if not isinstance(entries, Mapping):
        example = "electron = { charge = -1, mass = 1 }"
        raise InputError(f"species: expected a table of names, as [species] and then {example}")
    named = {}
    for written, entry in entries.items():
        if not (name := str(written)).isprintable() or not re.fullmatch(r"\w[^/]{0,39}", name):
            cause = "a name starts with a letter or digit, has no /, and is at most 40 long"
            raise InputError(f"species.{written}: {cause}")
        if _DATASETS.fullmatch(name := values.name_of(name)) or name in named:
            raise InputError(f"species.{written}: that name is taken; choose another")
        named[name] = entry
    return named or None


def _unit_names(table: Any, constants: Mapping[str, Any], inputs: list[str]) -> dict[str, float]:
    """[units] may use the constants that need no unit themselves."""
    scope = values.Scope({}, inputs)
    for name, value in constants.items():
        with contextlib.suppress(InputError):
            scope.constants[name] = values.number(value, scope)
    names = _validated(ReferencePlasma, table, scope, "units").si.names
    return {name: size for name, size in names.items() if name not in (*constants, *inputs)}


def validate(document: Mapping[str, Any]) -> Settings:
    constants = _named(document, "constants", [])
    # The result file has its own use for the last three.
    uncertain = _named(document, "uncertain", [*constants, "weight", "node", "input"])
    if len(uncertain) > MOST_INPUTS or len(constants) > 1000:
        raise InputError(f"a case may have at most {MOST_INPUTS} inputs and 1,000 constants")
    domain = document.get("domain")
    axes = axes_of(domain if isinstance(domain, Mapping) else {})
    for name in sorted(set(axes) & {*constants, *uncertain}):
        key = f"{'constants' if name in constants else 'uncertain'}.{name}"
        raise InputError(f"{key}: with domain.{name} that name is a position; choose another")
    scope = values.Scope({}, list(uncertain), axes)
    if document.get("units") is not None:
        scope.constants.update(_unit_names(document["units"], constants, scope.inputs))
    for name, value in constants.items():
        try:
            scope.constants[name] = values.number(value, scope)
        except InputError as error:
            raise InputError(f"constants.{name}: {error}") from None

    table = {**document, "constants": {name: scope.constants[name] for name in constants}}
    table |= {"uncertain": uncertain, "species": _species(document.get("species") or {})}
    if isinstance(table.get("plasma"), Mapping):  # [plasma] for [[plasma]]
        table["plasma"] = [table["plasma"]]
    check_consistency(settings := _validated(Settings, table, scope))
    return settings


def _validated(kind: type[Model], table: Any, scope: values.Scope, *home: str) -> Model:
    try:
        return kind.model_validate(table, context=scope)
    except ValidationError as failure:
        first = failure.errors()[0]
    cause = first.get("ctx", {}).get("error")
    place = [*home, *first["loc"], *([cause.key] if isinstance(cause, KeyedError) else [])]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)
    plain = {"missing": "is required", "tuple_type": "write each component as [[plasma]]"}
    raise InputError(f"{key[1:]}: {cause or plain.get(first['type'], first['msg'])}")


def _written(value: Any, given: Any) -> Any:
    """A validated value for TOML, keeping any expression that the user `given` for it."""
    if isinstance(value, Table | dict):
        given = given if isinstance(given, Mapping) else {}
        given = {canonical_name(str(key)): entry for key, entry in given.items()}
        entries = ((k, v) for k, v in dict(value).items() if v is not None)
        return {k: _written(v, given.get(canonical_name(k))) for k, v in entries}
    if isinstance(value, tuple):
        given = given if isinstance(given, list | tuple | np.ndarray) else [given]
        given = given if len(given) == len(value) else [None] * len(value)
        return [_written(*pair) for pair in zip(value, given, strict=True)]
    if isinstance(value, Expression):
        return value.text if isinstance(given, str) else float(value())
    return given if isinstance(given, str) and not isinstance(value, str) else value


def resolved_document(settings: Settings, document: Mapping[str, Any]) -> dict[str, Any]:
    """Return the tables of a case with every default filled in, and its formulas as written."""
    return dict(_written(settings, document))


def resolved_toml(settings: Settings, document: Mapping[str, Any]) -> str:
    """Return `resolved_document` as the text of a case file."""
    return tomli_w.dumps(resolved_document(settings, document))
