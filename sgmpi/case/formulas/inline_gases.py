"""Choosing a gas's processes from a file's blocks, with a note on each one that is left out."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sgmpi.case.formulas.tabulated import Series
from sgmpi.case.reading.lxcat import EFFECTIVE, Block
from sgmpi.errors import InputError
from sgmpi.text import letters, listed, plural

_INELASTIC = "excitation", "ionization", "attachment"
_SUPPORTED = "elastic", EFFECTIVE, "backscatter", *_INELASTIC


def _name(block: Block) -> str:
    kind = "elastic" if block.kind == EFFECTIVE else block.kind
    return f"{kind} to {block.product}" if block.product else kind


def _loss(block: Block) -> float:
    return block.parameter if block.kind in _INELASTIC else 0.0


def _from_threshold(block: Block) -> Block:
    """Return a block whose table rises from zero at its loss, if its rows start above that."""
    if not 0 < _loss(block) < block.energy[0]:
        return block
    energy, size = np.append(_loss(block), block.energy), np.append(0, block.cross_section)
    return block._replace(energy=energy, cross_section=size)


class _Choice:
    """The blocks that one gas takes from a file, and the notes on them."""

    def __init__(self, name: str, entry: Mapping[str, Any], species: Any) -> None:
        self._name, self._entry = name, entry
        self._species = species if isinstance(species, Mapping) else {}
        self.notes: list[str] = []

    def of_target(self, blocks: list[Block]) -> list[Block]:
        """Return the target's blocks. Each projectile's come from only one database."""
        own = [each for each in blocks if each.target == self._name]
        if not own:
            targets = listed(list(dict.fromkeys(each.target for each in blocks))[:40])
            raise InputError(f"has no target {self._name}, only {targets}; name the gas as one")
        wanted, chosen = letters(str(self._entry.get("database", ""))), []
        if not any(wanted in letters(each.database) for each in own):
            there = listed(list(dict.fromkeys(each.database or "a nameless one" for each in own)))
            raise InputError(f"has {self._name} in no database of that name, only in {there}")
        for projectile in dict.fromkeys(each.projectile for each in own):
            its = [each for each in own if each.projectile == projectile]
            names = list(dict.fromkeys(each.database for each in its))
            first = next((each for each in names if wanted in letters(each)), names[0])
            if others := [each for each in names if each != first]:
                self.notes.append(
                    f"the processes of {projectile} are taken from {first}, and those of "
                    f"{listed(others)} are left out; the key database chooses"
                )
            chosen += [each for each in its if each.database == first]
        return chosen

    def _objection(self, block: Block, kept: list[Block]) -> str | None:
        """Return why a block is left out, or None."""
        if block.kind not in _SUPPORTED:
            return "that kind is not supported"
        if block.three_body:
            return "it is a three-body process, which is not supported"
        if _loss(block) < 0:
            return "it is a reverse process, which is not supported"
        for other in kept:
            same = other.projectile == block.projectile and _loss(other) == _loss(block)
            if same and _name(other) == _name(block):
                return f"it is a duplicate of the one on line {other.line}"
        if not self.species_of(block):
            if self._is_own_ion(block):
                return "the gas has no key ion, which would name that species"
            return f"the case has no species called {block.projectile.replace('^', '')}"
        return None

    def usable(self, blocks: list[Block]) -> list[Block]:
        """Return the blocks that can be used, without any duplicate."""
        kept: list[Block] = []
        if any(each.projectile == "e" and not self.species_of(each) for each in blocks):
            self.notes.append(
                "the electrons' blocks are left out, since no species has charge = -1 and "
                "mass = 1; the key electron names one"
            )
            blocks = [each for each in blocks if each.projectile != "e"]
        for block in sorted(blocks, key=lambda each: each.kind == EFFECTIVE):
            if why := self._objection(block, kept):
                whose = "" if block.projectile == "e" else f" of {block.projectile}"
                self.notes.append(f"line {block.line}, {_name(block)}{whose}, is left out: {why}")
                continue
            kept.append(_from_threshold(block))
            if block.kind == "ionization" and re.search(
                r"\+\+|\^\+?[2-9]|\^[2-9]\+", block.product
            ):
                self.notes.append(f"line {block.line}, {_name(block)}, makes a singly charged ion")
        if count := sum(each.reversible for each in kept):
            self.notes.append(
                f"it has {plural(count, 'excitation')} marked <->, whose reverse processes are "
                "left out, since the gas stays in its ground state"
            )
        return sorted(kept, key=lambda each: each.line)

    def elastic_part(self, block: Block, others: list[Block]) -> Block:
        """Return an effective cross section less the inelastic ones."""
        inelastic = [each for each in others if each.kind in _INELASTIC]
        energy = np.unique(np.concatenate([each.energy for each in (block, *inelastic)]))
        energy = energy[energy <= block.energy[-1]]
        size = np.interp(energy, block.energy, block.cross_section)
        for each in inelastic:
            size -= np.interp(energy, each.energy, each.cross_section) * (energy >= _loss(each))
        note = (
            f"line {block.line} is an effective cross section, so the inelastic ones are taken off"
        )
        if (below := energy[size < 0]).size:
            note += f". They exceed it from {below[0]:.3g} to {below[-1]:.3g} eV, where 0 is taken"
        self.notes.append(note)
        return block._replace(energy=energy, cross_section=np.maximum(size, 0))

    def _is_own_ion(self, block: Block) -> bool:
        return block.projectile.replace("^", "") == f"{self._name}+"

    def species_of(self, block: Block) -> Any:
        """Return the name of the species that a block is for, or None if the case lacks it."""
        if block.projectile == "e":
            return self._entry.get("electron") or self._electron()
        if self._is_own_ion(block):
            return self._entry.get("ion")
        names = block.projectile, block.projectile.replace("^", "")
        return next((each for each in names if each in self._species), None)

    def _electron(self) -> str | None:
        found = [
            name
            for name, each in self._species.items()
            if isinstance(each, Mapping) and (each.get("charge"), each.get("mass")) == (-1, 1)
        ]
        if len(found) > 1:
            raise InputError(
                f"its electrons may be {listed(found)}; name them with the key electron"
            )
        return next(iter(found), None)


def processes_from(
    blocks: list[Block], name: str, entry: Mapping[str, Any], species: Any
) -> tuple[dict[str, Any], list[str]]:
    """Return the keys that take the place of a gas's file, and notes on what was made of it.

    `entry` is the gas's table and `species` is the case's, both as they were written.
    """
    choice = _Choice(name, entry, species)
    own = choice.of_target(blocks)
    kept = choice.usable(own)
    if not (kept or entry.get("process")):
        raise InputError(f"has nothing that this case can use: {'; '.join(choice.notes)}")
    keys: dict[str, Any] = {"tabulated": []}
    for block in kept:
        if block.kind == EFFECTIVE:
            block = choice.elastic_part(block, kept)
        keys["tabulated"].append(
            {
                "name": _name(block),
                "species": choice.species_of(block),
                "kind": "elastic" if block.kind == EFFECTIVE else block.kind,
                "loss": _loss(block),
                "energy": Series(block.energy),
                "cross_section": Series(block.cross_section),
            }
        )
    # An ion's block has the atom's mass in full, and an electron's has a rounded ratio.
    masses: list[Any] = [
        f"{each.parameter:.6g}*amu" for each in own if each.projectile != "e" and each.parameter
    ]
    masses += [1 / b.parameter for b in own if b.kind in ("elastic", EFFECTIVE) and b.parameter > 0]
    if masses and "mass" not in entry:
        keys["mass"] = masses[0]
    return keys, choice.notes
