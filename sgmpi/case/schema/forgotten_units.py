"""Notes on values that seem to lack their unit, or have the wrong one, in a case with [units].

A bare number is legal, and is in the case's own units. So it gets a note only if it is implausible
as it stands, and is more plausible as a number in SI. Each slip is mended in a copy of the case
before the next value is judged, so that one slip gives one note.
"""

import contextlib
import copy
import functools
import itertools
import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from sgmpi.case import units
from sgmpi.case.formulas.expression import Expression
from sgmpi.case.schema import dimensions
from sgmpi.case.schema.dimensions import (
    Kind,
    Place,
    UnitProbe,
    Written,
    central_inputs,
    entry_at,
    keys_with_units,
    names_in,
)
from sgmpi.case.schema.table import key_text
from sgmpi.case.schema.validation import resolved_document, validate
from sgmpi.errors import InputError

# The least and the greatest plausible size, in the case's own units. A length is a cell's width.
_PLAUSIBLE = {
    dimensions.TIME: (1e-4, 1e3),
    dimensions.LENGTH: (5e-3, 5.0),
    dimensions.DENSITY: (1e-9, 1e3),
    dimensions.TEMPERATURE: (1e-9, 100.0),
    dimensions.SPEED: (1e-9, 50.0),
    dimensions.POTENTIAL: (1e-9, 30.0),
    dimensions.ELECTRIC_FIELD: (1e-9, 3.0),
    dimensions.MAGNETIC_FIELD: (1e-3, 30.0),
    dimensions.FREQUENCY: (1e-12, 2e3),
    dimensions.GAS_TEMPERATURE: (1e-9, 3.0),
    dimensions.AREA: (1e-30, 1e-3),
    dimensions.BIRTH_RATE: (1e-12, 100.0),
    **dict.fromkeys(dimensions.CAPACITANCES, (1e-4, 1e6)),
}
_NUMBER = re.compile(r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.])")
_UNIT_FACTOR = re.compile(
    rf"\s*[*/]\s*(?:{'|'.join(units.NAMES + units.MORE_NAMES)})\b(?:\s*(?:\^|\*\*)\s*-?\d+)?"
)
_SIGN_BEFORE_UNIT = re.compile(r"(?<!\*)[*/](?=\s*(?:second|metre)\b)")
_LAW_PARAMETERS_WITH_UNITS = ("low", "high", "mean", "std", "scale")
_MOST_TRIALS = 40  # of numbers inside formulas; each reads the case three times

Changes = dict[Place, Any]  # the new values of some keys
Mend = Callable[[Kind], Changes]  # the changes that give one number the unit of a kind


def forgotten_units(document: Mapping[str, Any]) -> list[str]:
    """Return a note on each value that seems to lack its unit or to have the wrong one.

    Each note names the key and gives the text to write. `document` holds the tables of a case
    file. There are no notes if it has no [units], or if its keys are not valid.
    """
    if document.get("units") is None:
        return []
    notes: list[str] = []
    with contextlib.suppress(InputError, np.linalg.LinAlgError), np.errstate(all="ignore"):
        review = _Review(resolved_document(validate(document), document), notes)
        keys = dict(keys_with_units(review.document))
        for key, kind in keys.items():
            review.check_key(key, kind)
        for key, kind in keys.items():
            for place in review.entries(key):
                review.check_inverted_units(place, kind)
                review.check_within_formula(place)
    return notes


def _with_unit(value: Any, kind: Kind) -> str:
    """Return the text of a number or a formula, multiplied by its SI unit."""
    text = value.strip() if isinstance(value, str) else f"{value:.12g}"
    outside_brackets = _NUMBER.sub("1", text)
    while re.search(r"\([^()]*\)", outside_brackets):
        outside_brackets = re.sub(r"\([^()]*\)", "", outside_brackets)
    is_product = re.fullmatch(r"-?[\w*/^]*", outside_brackets)
    return f"{text}{kind.factor}" if is_product else f"({text}){kind.factor}"


def _unit_added_to_number(place: Place, number: re.Match[str], kind: Kind) -> Changes:
    before, after = number.string[: number.start()], number.string[number.end() :]
    return {place: f"{before}({number[0]}{kind.factor}){after}"}


def _decades_outside(value: float, low: float, high: float) -> float:
    return max(math.log10(low / value), math.log10(value / high), 0)


class _Review:
    """A copy of a case, in which slips are mended as they are found and added to `notes`."""

    def __init__(self, document: dict[str, Any], notes: list[str]) -> None:
        self.document = document
        self._notes = notes
        self._probe = UnitProbe(document)
        self._temperatures_lack_units = False
        self._trials = 0

    def check_key(self, key: Place, kind: Kind) -> None:
        """Judge the unit of a whole key. The entries of a list are judged together."""
        sizes = {place: self._probe.largest(place) for place in self.entries(key)}
        written = {place: self._probe.written(place, kind) for place in sizes}
        if kind is dimensions.AREA and self._takes_energy_bare(key):
            self._notes.append(
                f"{key_text(key)} takes energy in units of units.temperature. If it is a fit in "
                "eV, write energy/eV"
            )
        wrong = [place for place in sizes if written[place] is Written.WRONG]
        if wrong and self._is_surely_wrong(key, kind, wrong):
            self._note_wrong_unit(key, kind, wrong)
            return
        bare = [place for place in sizes if written[place] is Written.BARE]
        if not bare:
            return
        size = max(sizes[place] for place in bare)
        if kind is dimensions.LENGTH and len(bare) == len(sizes):
            size = self._probe.lengths[str(key[-1])]
        if size > 0 and self._looks_like_si(key, kind, size):
            changes: Changes = {}
            for place in bare:
                changes |= self._unit_added(place, kind)
            self._note_missing_unit(key_text(key), kind, size, changes)
            self._temperatures_lack_units |= kind is dimensions.TEMPERATURE

    def _takes_energy_bare(self, key: Place) -> bool:
        """Return whether a cross section is in m^2, but would change with [units] at a given eV."""
        ways = (self._probe.written(key, dimensions.AREA, positions_in_si=b) for b in (False, True))
        return [each is Written.IN_SI for each in ways] == [True, False]

    def check_inverted_units(self, place: Place, kind: Kind) -> None:
        """Look for a formula that multiplies by a second or a metre where it should divide.

        The reverse is found too. The formula gets a note if its units are not consistent, and
        become so when one or two of those signs are changed.
        """
        text = entry_at(self.document, place)
        signs = [sign.start() for sign in _SIGN_BEFORE_UNIT.finditer(str(text))]
        if not signs or self._probe.written(place, kind) is not Written.UNCLEAR:
            return
        choices = itertools.chain(*(itertools.combinations(signs, count) for count in (1, 2)))
        for chosen in itertools.islice(choices, _MOST_TRIALS):
            letters = list(text)
            for index in chosen:
                letters[index] = "/" if text[index] == "*" else "*"
            changes: Changes = {place: "".join(letters)}
            with contextlib.suppress(InputError):
                mended = UnitProbe(self._changed(changes))
                sound = Written.IN_SI, Written.BARE
                if mended.written(place, kind, positions_in_si=True) in sound:
                    finding = f"{key_text(place)} has units that do not agree with each other"
                    self._note(f"{finding}. If * and / were mixed up, write", changes)
                    return

    def check_within_formula(self, place: Place) -> None:
        """Look inside a formula of position or time for a bare time, length or inverse of one.

        A number gets a note if its size suits the run only in SI, and if with that unit it
        matters to the formula and leaves the units of every formula consistent.
        """
        for subject, kind, size, mend in self._suspect_numbers(place):
            self._trials += 1
            if self._trials > _MOST_TRIALS:
                return
            if self._is_a_cure(place, kind, mend):
                self._note_missing_unit(subject, kind, size, mend(kind))
                self.check_within_formula(place)
                return

    def entries(self, key: Place) -> list[Place]:
        """Return the places of the single values that a key holds."""
        value = entry_at(self.document, key)
        return [(*key, i) for i in range(len(value))] if isinstance(value, list) else [key]

    def _implausibility(self, key: Place, kind: Kind, size: float) -> float:
        """Return by how many decades a size is outside what is plausible for its key."""
        settings = self._probe.settings
        low, high = _PLAUSIBLE[kind]
        if kind is dimensions.LENGTH:
            mesh = settings.domain.topology
            cells = mesh.shape[mesh.names.index(str(key[-1]))]
            size /= cells
            if cells == 1:  # Then no Debye length limits the cell.
                high = 1e9
        elif key == ("time", "step"):
            if settings.field.solver == "none":  # Then no plasma oscillation limits the step.
                high = 1e9
        elif kind is dimensions.TIME:
            low = settings.time.step / 2
            high = 1e7 * settings.time.step if key == ("time", "end") else 10 * settings.time.end
        return _decades_outside(size, low, max(low, high))

    def _looks_like_si(self, key: Place, kind: Kind, size: float) -> bool:
        if kind is dimensions.AREA:  # Nobody gives one in square Debye lengths.
            return True
        in_si = size * kind.size(self._probe.units)
        if self._implausibility(key, kind, in_si) < self._implausibility(key, kind, size):
            return True
        if kind is not dimensions.TEMPERATURE or math.isclose(in_si, size):
            return False
        # Most temperatures are plausible both ways. But [units] describes this plasma, so one that
        # is near the reference only in eV is meant in eV, unless any is written as about 1.
        others = (
            place
            for other, other_kind in keys_with_units(self.document)
            for place in self.entries(other)
            if other_kind is kind and self._probe.written(place, kind) is Written.BARE
        )
        if any(2 / 3 < np.median(self._probe.values(place)) < 3 / 2 for place in others):
            return False
        nearness = 0.6 if size > 1 else 0.2
        is_nearer = abs(math.log(in_si)) < nearness * abs(math.log(size))
        return is_nearer or self._temperatures_lack_units

    def _is_surely_wrong(self, key: Place, kind: Kind, places: list[Place]) -> bool:
        """Return False for a plausible product, such as 0.2*width, whose 0.2 may be a ratio."""
        for place in places:
            names = names_in(entry_at(self.document, self._origin(place)))
            if names & {*units.NAMES, *units.MORE_NAMES}:
                return True
        return self._implausibility(key, kind, max(map(self._probe.largest, places))) > 0

    def _origin(self, place: Place) -> Place:
        """Return the constant that a value merely names, or else the value's own place."""
        name = str(entry_at(self.document, place)).strip()
        return ("constants", name) if name in self.document["constants"] else place

    def _unit_added(self, place: Place, kind: Kind) -> Changes:
        """Return the changes that give a value its unit, in the place where its number is."""
        text = entry_at(self.document, place)
        return self._unit_added_to_name(str(text).strip(), kind) or {place: _with_unit(text, kind)}

    def _unit_added_to_name(self, name: str, kind: Kind) -> Changes:
        places: list[Place] = []
        if name in self.document["constants"]:
            places = [("constants", name)]
        elif name in self.document["uncertain"]:
            given = self.document["uncertain"][name]
            places = [("uncertain", name, p) for p in _LAW_PARAMETERS_WITH_UNITS if p in given]
        return {place: _with_unit(entry_at(self.document, place), kind) for place in places}

    def _suspect_numbers(self, place: Place) -> Iterator[tuple[str, Kind, float, Mend]]:
        """Yield the numbers in a formula that suit the run only in SI, and how to mend each."""
        settings = self._probe.settings
        formula, text = entry_at(settings, place), entry_at(self.document, place)
        if not isinstance(formula, Expression) or not isinstance(text, str):
            return
        numbers = {
            name: each for name, each in settings.constants.items() if isinstance(each, float)
        }
        named = numbers | central_inputs(settings)
        for name in sorted(names_in(text) & set(named)):
            mend = functools.partial(self._unit_added_to_name, name)
            for kind in self._kinds_that_suit(abs(named[name]), formula):
                yield f"{key_text(place)}: {name}", kind, abs(named[name]), mend
        for number in _NUMBER.finditer(text):
            mend = functools.partial(_unit_added_to_number, place, number)
            for kind in self._kinds_that_suit(float(number[0]), formula):
                yield f"{key_text(place)}: a number in it", kind, float(number[0]), mend

    def _kinds_that_suit(self, size: float, formula: Expression) -> Iterator[Kind]:
        """Yield each kind as which a number is far too fine for the run, and suits it in SI."""
        if not size:
            return
        settings = self._probe.settings
        arguments = formula.variables - set(settings.inputs)
        scales = []  # each kind and its inverse, with the finest and the coarsest scale of the run
        if "t" in arguments:
            time = settings.time
            scales.append((dimensions.TIME, dimensions.FREQUENCY, time.step, time.end))
        lengths = [length for name, length in self._probe.lengths.items() if name in arguments]
        if lengths:
            cell = min(lengths) / max(settings.domain.topology.shape)
            scales.append((dimensions.LENGTH, dimensions.WAVENUMBER, cell, max(lengths)))
        for kind, inverse, finest, coarsest in scales:
            for candidate, scale in (kind, size), (inverse, 1 / size):
                in_si = scale * kind.size(self._probe.units)
                if scale < finest / 10 <= in_si <= 100 * max(coarsest, finest):
                    yield candidate

    def _is_a_cure(self, place: Place, unit: Kind, mend: Mend) -> bool:
        """Return whether a number with this unit matters to a formula, and spoils no other."""
        try:
            probe = UnitProbe(self._changed(mend(unit)))
            larger = UnitProbe(self._changed(mend(unit._replace(factor=f"*1.3{unit.factor}"))))
        except InputError:
            return False
        if np.allclose(probe.values(place), larger.values(place), rtol=1e-3, atol=0):
            return False
        for key, kind in keys_with_units(self.document):
            for entry in self.entries(key):
                after = probe.written(entry, kind, positions_in_si=True)
                before = self._probe.written(entry, kind, positions_in_si=True)
                sound = after in (Written.IN_SI, Written.BARE)
                if not sound and (entry == place or after is not before):
                    return False
                if before is Written.IN_SI and after is not before:
                    return False
        return True

    def _changed(self, changes: Changes) -> dict[str, Any]:
        document = copy.deepcopy(self.document)
        for place, value in changes.items():
            entry_at(document, place[:-1])[place[-1]] = value
        return document

    def _note(self, finding: str, changes: Changes) -> None:
        """Add a note that ends with the lines to write, and go on with those changes made."""
        self.document = self._changed(changes)
        keys = dict.fromkeys(p[:-1] if isinstance(p[-1], int) else p for p in changes)
        lines = (
            f"{key_text(key)} = {json.dumps(entry_at(self.document, key), ensure_ascii=False)}"
            for key in keys
        )
        self._notes.append(f"{finding} {' and '.join(lines)}")
        self._probe = UnitProbe(self.document)

    def _note_missing_unit(self, subject: str, kind: Kind, size: float, changes: Changes) -> None:
        meaning = f"{size / kind.size(self._probe.units):.3g} {kind.symbol}"
        finding = f"{subject} has no unit, so {size:.3g} stands for {meaning}"
        self._note(f"{finding}. If it is meant in SI, write", changes)

    def _note_wrong_unit(self, key: Place, kind: Kind, places: list[Place]) -> None:
        finding = f"{key_text(key)} has the wrong unit for {kind.name}"
        if kind is dimensions.DENSITY and "pascal" in names_in(entry_at(self.document, key)):
            self._notes.append(
                f'{finding}; divide a pressure by its temperature, as in "15*pascal/(300*kelvin)"'
            )
            return
        changes: Changes = {}
        for place in map(self._origin, places):
            text, count = _UNIT_FACTOR.subn("", entry_at(self.document, place))
            if count:
                changes[place] = _with_unit(text, kind)
        with contextlib.suppress(InputError):
            mended = UnitProbe(self._changed(changes))
            if all(mended.written(place, kind) is Written.IN_SI for place in places):
                self._note(f"{finding}; write", changes)
                return
        self._notes.append(f'{finding}, which is written as in "1{kind.factor}"')
