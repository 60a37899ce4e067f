"""Reading the blocks of a file of cross sections, in the format of LXCat and BOLSIG+.

Blocks lie among free text. An electron's block starts with a keyword alone on its line, and an
ion's with a line such as `SPECIES: Ar^+ / Ar`. Each ends with a table between two lines of dashes.
"""

import re
from typing import NamedTuple

import numpy as np

from sgmpi.errors import InputError

EFFECTIVE = "effective"  # the elastic momentum transfer, with all the inelastic cross sections
MOST_BLOCKS = 10_000
_KEYWORDS = {
    "ELASTIC": "elastic",
    "EFFECTIVE": EFFECTIVE,
    "MOMENTUM": EFFECTIVE,
    "EXCITATION": "excitation",
    "IONIZATION": "ionization",
    "ATTACHMENT": "attachment",
    "ROTATION": "rotation",
}
_OF_IONS = {"isotropic": "elastic", "backscat": "backscatter"}
_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][-+]?\d+)?"
_ROW = re.compile(rf"({_NUMBER})[\s;]+({_NUMBER})")
_DASHES = re.compile(r"-{5,}")
_SPECIES = re.compile(r"SPECIES:\s*(\S+)\s*/\s*(\S.*)")
_THREE_BODY = re.compile(r"\b(3|three)[- ]?body", re.IGNORECASE)


class Block(NamedTuple):
    """One process, as the file has it. Energies are in eV, and cross sections in m²."""

    line: int  # at which it starts, counted from 1
    database: str
    kind: str
    projectile: str  # "e", or an ion such as "Ar^+"
    target: str
    product: str
    reversible: bool
    three_body: bool
    # This is the energy that is lost; or m / M in an elastic block; or M in amu, in an ion's.
    parameter: float
    energy: np.ndarray
    cross_section: np.ndarray


def _fault(index: int, cause: str) -> InputError:
    return InputError(f"line {index + 1}: {cause}")


def _value(text: str) -> float:
    return float(text.replace(",", ".").lower().replace("d", "e"))


def _opens_a_block(line: str) -> bool:
    return line in _KEYWORDS or bool(_SPECIES.fullmatch(line))


def _end_of_heading(lines: list[str], start: int) -> int:
    """Return the index of the dashes that open the table of the block that starts here."""
    has_species = lines[start] not in _KEYWORDS
    for index in range(start + 1, len(lines)):
        if _DASHES.fullmatch(lines[index]):
            return index
        if lines[index] in _KEYWORDS or (has_species and _opens_a_block(lines[index])):
            break
        has_species |= _opens_a_block(lines[index])
    raise _fault(start, "this block has no table, which lies between two lines of dashes")


def _table(lines: list[str], opening: int) -> tuple[np.ndarray, int]:
    """Return the rows after these dashes, and the index of the dashes that close them."""
    rows: list[tuple[float, float]] = []
    for index in range(opening + 1, len(lines)):
        if _DASHES.fullmatch(lines[index]):
            if not rows:
                raise _fault(opening, "this table has no rows")
            return np.array(rows), index
        if not lines[index]:
            continue
        if not (found := _ROW.fullmatch(lines[index])):
            shown = repr(lines[index][:60])
            raise _fault(index, f"expected an energy and a cross section, or dashes, not {shown}")
        energy, size = map(_value, found.groups())
        if not (0 <= energy < 1e50 and 0 <= size < 1e50):
            raise _fault(index, "an energy and a cross section must be finite, and not negative")
        if rows and energy < rows[-1][0]:
            raise _fault(index, f"the energy {energy:g} is out of order, after {rows[-1][0]:g}")
        rows.append((energy, size))
    raise _fault(opening, "this table has no closing line of dashes, so the file may be cut short")


def _check_units(heading: list[str], start: int) -> None:
    for index, line in enumerate(heading, start):
        units = re.findall(r"\(([^)]*)\)", line) if line.startswith("COLUMNS:") else []
        if units and [each.replace("^", "") for each in units] != ["eV", "m2"]:
            raise _fault(index, f"the columns must be in eV and m2, and are in {', '.join(units)}")


def _atoms_mass(heading: list[str]) -> float:
    """Return the target's mass in amu as an ion's block gives it, or else 0."""
    found = re.search(rf"Mi = ({_NUMBER}), Mi/M = ({_NUMBER})", " ".join(heading))
    ion, ratio = map(_value, found.groups()) if found else (0, 0)
    return ion / ratio if 0 < ion < 1e9 and 1e-9 < ratio < 1e9 else 0.0


def _identity(heading: list[str], start: int) -> tuple[str, str, str, float]:
    """Return a block's kind, its projectile, its reaction such as "Ar -> Ar*", and its number."""
    if found := _SPECIES.fullmatch(heading[0]):
        if found[1] == "e":
            raise _fault(start, "an electron's block must begin with a keyword, such as ELASTIC")
        process = next((each for each in heading if each.startswith("PROCESS:")), "")
        word = process.rpartition(",")[2].strip().lower()
        return _OF_IONS.get(word, word or "unnamed"), found[1], found[2], _atoms_mass(heading)
    kind, (_, reaction, third, *_) = _KEYWORDS[heading[0]], [*filter(None, heading), "", ""]
    if not reaction or re.match(rf"{_NUMBER}(\s|$)|[A-Z]+\.?:", reaction):
        raise _fault(start, f"the line after {heading[0]} must name the target")
    if kind == "attachment":
        return kind, "e", reaction, 0.0
    if not (found := re.match(rf"{_NUMBER}(?![\w.,])", third)) or abs(_value(found[0])) > 1e50:
        what = "mass ratio" if kind in ("elastic", EFFECTIVE) else "energy loss in eV"
        raise _fault(start, f"the third line of this block must begin with the {what}")
    return kind, "e", reaction, _value(found[0])


def read_blocks(text: str) -> list[Block]:
    """Return every block of a file's text, or raise `InputError` with the line of a fault."""
    lines = [each.strip() for each in text.split("\n")]
    blocks: list[Block] = []
    database, index = "", 0
    while index < len(lines):
        line, start = lines[index], index
        index += 1
        if line.startswith("DATABASE:"):
            database = line.removeprefix("DATABASE:").strip()
        elif _DASHES.fullmatch(line) and any(map(_ROW.fullmatch, lines[index : index + 1])):
            known = ", ".join(_KEYWORDS)
            raise _fault(start, f"this table is in no block; a block begins with one of {known}")
        elif _opens_a_block(line):
            opening = _end_of_heading(lines, start)
            heading = lines[start:opening]
            kind, projectile, reaction, parameter = _identity(heading, start)
            _check_units(heading, start)
            rows, closing = _table(lines, opening)
            target, arrow, product = [*re.split(r"(<?->)", reaction, maxsplit=1), "", ""][:3]
            block = Block(
                line=start + 1,
                database=database,
                kind=kind,
                projectile=projectile,
                target=target.strip(),
                product=product.strip(),
                reversible=arrow == "<->",
                three_body=kind == "attachment" and any(map(_THREE_BODY.search, heading)),
                parameter=parameter,
                energy=rows[:, 0],
                cross_section=rows[:, 1],
            )
            blocks.append(block)
            if len(blocks) > MOST_BLOCKS:
                raise InputError(f"has over {MOST_BLOCKS:,} processes, which is the limit")
            index = closing + 1
    if not blocks:
        raise InputError("has no block of cross sections; from LXCat, download them as a .txt file")
    return blocks
