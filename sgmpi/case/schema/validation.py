"""From the tables of a case file to validated `Settings`, and back.

A document is those tables as nested dicts and lists, as a TOML parser gives them.
"""

import contextlib
import itertools
import re
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import tomli_w
from pydantic import ValidationError

from sgmpi.case.formulas.expression import RESERVED, Expression, canonical_name, is_name
from sgmpi.case.formulas.functions import FUNCTIONS
from sgmpi.case.formulas.tabulated import Series
from sgmpi.case.schema import values
from sgmpi.case.schema.consistency import check_consistency
from sgmpi.case.schema.data_table import DataTable
from sgmpi.case.schema.domain_table import Domain, axes_of
from sgmpi.case.schema.settings import Settings
from sgmpi.case.schema.table import KeyedError, Table, key_text
from sgmpi.case.schema.uncertain_table import MOST_INPUTS, PROCESS, Distribution
from sgmpi.case.schema.units_table import ReferencePlasma
from sgmpi.errors import InputError

Model = TypeVar("Model", bound=Table)
# A species cannot have these names, which stand beside its group in the result file.
_DATASETS = re.compile(
    r"time|wave(number)?|axis|component|[xyzv]|highest_degree_share|leave_one_out|fourier.*|"
    r"(delta_f_beta|mass|work|momentum|field|potential|charge_density|(kinetic|total)_energy)(_.*)?"
)
# An input cannot have these names, which stand beside it in the result file.
_COORDINATES = ("weight", "node", "input")
# Plainer words for some of pydantic's own types of error.
_PLAIN_WORDS = {
    "missing": "is required",
    "tuple_type": "write each as a table in double brackets, as [[plasma]]",
}


def validate(document: Mapping[str, Any]) -> Settings:
    """Return the settings that a document describes, with every default filled in.

    Raises
    ------
    InputError
        It names the first key that is wrong, and the cause.
    """
    constants = _named_entries(document, "constants", taken=[])
    uncertain = _named_entries(document, "uncertain", taken=[*constants, *_COORDINATES])
    data = _named_entries(document, "tables", taken=[*constants, *uncertain, *FUNCTIONS])
    if len(uncertain) > MOST_INPUTS or max(len(constants), len(data)) > 1000:
        raise InputError(
            f"a case may have at most {MOST_INPUTS} inputs, 1,000 constants and 1,000 tables"
        )
    scope, data = _scope_of(document, constants, uncertain, data)
    tables = {
        **document,
        "tables": data or None,
        "constants": {name: scope.constants[name] for name in constants},
        "uncertain": uncertain,
        "species": _species_entries(document.get("species") or {}),
    }
    settings = _validated(Settings, tables, scope)
    check_consistency(settings)
    if settings.exchanges_particles and "background" not in document.get("field", {}):
        field = settings.field.model_copy(update={"background": Expression("0.0", {})})
        settings = settings.model_copy(update={"field": field})
    return _with_bearable_orders(settings, document)


def resolved_document(settings: Settings, document: Mapping[str, Any]) -> dict[str, Any]:
    """Return the tables of a case with every default filled in, and its formulas as written."""
    return dict(_as_written(settings, document))


def resolved_toml(settings: Settings, document: Mapping[str, Any]) -> str:
    """Return `resolved_document` as the text of a case file."""
    return tomli_w.dumps(_with_lists(resolved_document(settings, document)))


def _with_lists(value: Any) -> Any:
    """Return some tables with a plain list in place of each `Series`."""
    if isinstance(value, dict):
        return {name: _with_lists(entry) for name, entry in value.items()}
    if isinstance(value, list):
        return [_with_lists(entry) for entry in value]
    return value.values.tolist() if isinstance(value, Series) else value


def _named_entries(document: Mapping[str, Any], table: str, taken: list[str]) -> dict[str, Any]:
    """Return the entries of a table such as [constants], under names that formulas can use."""
    entries = document.get(table, {})
    if not isinstance(entries, Mapping):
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


def _species_entries(entries: Any) -> dict[str, Any] | None:
    """Return the entries of [species] under names that a result file can hold, or None."""
    if not isinstance(entries, Mapping):
        example = "electron = { charge = -1, mass = 1 }"
        raise InputError(f"species: expected a table of names, as [species] and then {example}")
    named = {}
    for written, entry in entries.items():
        text = str(written)
        if not text.isprintable() or not re.fullmatch(r"\w[^/]{0,39}", text):
            cause = "a name starts with a letter or digit, has no /, and is at most 40 long"
            raise InputError(f"species.{written}: {cause}")
        name = values.species_name(text)
        if _DATASETS.fullmatch(name) or name in named:
            raise InputError(f"species.{written}: that name is taken; choose another")
        named[name] = entry
    return named or None


def _scope_of(
    document: Mapping[str, Any],
    constants: Mapping[str, Any],
    uncertain: Mapping[str, Any],
    data: Mapping[str, Any],
) -> tuple[values.Scope, dict[str, DataTable]]:
    """Return the names that a case's formulas may use, and its validated [tables].

    Tables and processes may use those constants that need neither. Any constant may use them.
    """
    domain = document.get("domain")
    axes = axes_of(domain if isinstance(domain, Mapping) else {})
    taken = {"constants": constants, "uncertain": uncertain, "tables": data}
    for name, home in itertools.product(axes, taken):
        if name in taken[home]:
            cause = f"with domain.{name} that name is a position; choose another"
            raise InputError(f"{home}.{name}: {cause}")
    processes = {
        name: entry
        for name, entry in uncertain.items()
        if isinstance(entry, Mapping) and values.as_choice(entry.get("distribution")) == PROCESS
    }
    scope = values.Scope({}, [name for name in uncertain if name not in processes], axes)
    if document.get("units") is not None:
        sizes = _validated(ReferencePlasma, document["units"], _early(scope, constants), "units")
        own = (*constants, *uncertain, *data)
        scope.constants.update({k: v for k, v in sizes.si.names.items() if k not in own})
    early = _early(scope, constants) if data else scope
    tables = {name: _validated(DataTable, data[name], early, f"tables.{name}") for name in data}
    scope.constants.update({name: table.function(name) for name, table in tables.items()})
    for name, given in processes.items():
        _add_process(
            scope, _early(scope, constants), name, given, document, [*constants, *uncertain]
        )
    for name, value in constants.items():
        try:
            scope.constants[name] = values.constant(value, scope)
        except InputError as error:
            raise InputError(f"constants.{name}: {error}") from None
    return scope, tables


def _early(scope: values.Scope, constants: Mapping[str, Any]) -> values.Scope:
    """Return a copy of a scope, with those constants that can be worked out from it so far."""
    early = scope._replace(constants=dict(scope.constants))
    for name, value in constants.items():
        with contextlib.suppress(InputError):
            early.constants[name] = values.constant(value, early)
    return early


def _add_process(
    scope: values.Scope,
    early: values.Scope,
    name: str,
    given: Any,
    document: Mapping[str, Any],
    taken: list[str],
) -> None:
    """Add a Gaussian process to a scope, as a function and as its terms' inputs."""
    entry = _validated(Distribution, given, early, f"uncertain.{name}")
    if "domain" not in document:
        raise InputError("domain: is required")
    # The number of velocity components has its default only later, and does not matter here.
    domain = document["domain"]
    domain = {**domain, "velocity_dimensions": 3} if isinstance(domain, Mapping) else domain
    inputs = entry.inputs(name)
    for each in {*inputs} & {*taken, *scope.constants, *scope.inputs} or {name} & {*FUNCTIONS}:
        raise InputError(f"uncertain.{name}: it needs the name {each}, which is taken")
    scope.constants[name] = entry.process(name, _validated(Domain, domain, early, "domain")).profile
    scope.inputs.extend(inputs)
    if len(scope.inputs) > MOST_INPUTS:
        cause = f"each is an input, which makes {len(scope.inputs)}, and the limit is {MOST_INPUTS}"
        raise InputError(f"uncertain.{name}.terms: {cause}")


def _with_bearable_orders(settings: Settings, document: Mapping[str, Any]) -> Settings:
    """Return the settings with an order for each input whose data cannot bear the default."""
    if "order" in document.get("chaos", {}):
        return settings
    uncertain = dict(settings.uncertain)
    for name, entry in uncertain.items():
        if entry.values and entry.order is None and entry.law().most_nodes <= settings.chaos.order:
            uncertain[name] = entry.model_copy(update={"order": entry.law().most_nodes - 1})
    return settings.model_copy(update={"uncertain": uncertain})


def _validated(kind: type[Model], table: Any, scope: values.Scope, within: str = "") -> Model:
    """Return a validated table, or raise pydantic's first complaint as an `InputError`.

    `within` is the table's name in the file, unless it is the whole file.
    """
    try:
        return kind.model_validate(table, context=scope)
    except ValidationError as failure:
        first = failure.errors()[0]
    cause = first.get("ctx", {}).get("error")
    place = [within, *first["loc"]] if within else list(first["loc"])
    if isinstance(cause, KeyedError):
        place.append(cause.key)
    raise InputError(f"{key_text(place)}: {cause or _PLAIN_WORDS.get(first['type'], first['msg'])}")


def _as_written(value: Any, given: Any) -> Any:
    """Return a validated value as TOML can hold it, keeping any formula that was `given` for it."""
    if isinstance(value, Table | dict):
        given_entries = {}
        if isinstance(given, Mapping):
            given_entries = {canonical_name(str(name)): entry for name, entry in given.items()}
        return {
            name: _as_written(entry, given_entries.get(canonical_name(name)))
            for name, entry in dict(value).items()
            if entry is not None
        }
    if isinstance(value, tuple):
        if not isinstance(given, list | tuple | np.ndarray):
            given = [given]
        if len(given) != len(value):
            given = [None] * len(value)
        return [_as_written(*pair) for pair in zip(value, given, strict=True)]
    if isinstance(value, Series):
        has_formulas = isinstance(given, list) and any(isinstance(each, str) for each in given)
        return _as_written(tuple(value.values.tolist()), given) if has_formulas else value
    if isinstance(value, Expression):
        return value.text if isinstance(given, str) else float(value())
    was_a_formula = isinstance(given, str) and not isinstance(value, str)
    return given if was_a_formula else value
