"""What to write instead, for text that follows the habits of another language."""

import re

from sgmpi.case.reading.synonyms import UNIT_WORDS, UNITS

# Each hint is a pattern and what to say of it. The first pattern that matches counts, and \1 in
# its text stands for the pattern's first group.
Hints = list[tuple[str, str]]

# These are for numbers, whether in a formula or in TOML.
_NUMBERS: Hints = [
    (r"(?<![\w.])([\d.]*\d)\.?[dD]([-+]?\d+)\b", r"write an exponent with e, as \1e\2"),
    (r"\d_(?:dp|wp|[48]\b(?<=\.\d_\d))|\d\.\d*f\b", "write the number with no suffix"),
    (r";\s*$", "leave out the semicolon at the end"),
    (r",\s*$", "leave out the comma at the end"),
    (rf"(?<![\w.])[\d.]+(?:[eE][-+]?\d+)?\s*/?{UNIT_WORDS}", UNITS),
    (r"\d\s*%\s*$", "write a percentage as a fraction: 0.05 for 5%"),
    (r"(?<![\w.])\d{1,3}(?:[ '’]\d{3})+\b", "write a number with no gaps, as 1e6 or 1_000_000"),
]

# These are for a formula that cannot be parsed.
_FORMULAS: Hints = [
    (r"\b(?:np|numpy|math|Math|scipy|special|sp|std)(?:\.|::)(\w+)\b(?![.:])", r"write plain \1"),
    ("²", "write a square as ^2"),
    ("³", "write a cube as ^3"),
    ("[⁰¹⁴-⁹⁻]", "write a power with ^, as in 10^-3"),
    ("√", "write a root as sqrt(...)"),
    ("°", "write an angle in radians, as in 30*pi/180"),
    (r"\\", "write a plain formula, as in alpha*cos(k*x), not LaTeX"),
    (r"[][{}]", "use round brackets"),
    (r"(?<!\d)\.([*/^])", r"write plain \1, which works at every point"),
    ("&", "write 'and' to join conditions"),
    (r"\|\||\)\s*\|\s*\(", "write 'or' to join conditions"),
    (r"\|", "write an absolute value as abs(...)"),
    (r"\?|\bif\b", "write a choice as where(condition, a, b)"),
    (r"(?<![<>=!])=(?!=)", "write == to compare; a value needs no name before it"),
    (r"\b((?:sin|cos|tan)h?|exp|log|sqrt)\s+([\w.]+)", r"write \1(\2), with brackets"),
    *_NUMBERS,
    (
        r"(?<![\w.])([\d.]+(?:[eE][-+]?\d+)?)(?![\d.]|[eE][-+]?\d)\s*(?!and\b|or\b)([^\W\d]\w*)",
        r"an operator is missing: write \1*\2",
    ),
]

# These are for a line that TOML rejects, without its comment and with its strings emptied.
_TOML: Hints = [
    (r"^\s*```", "leave out the ``` lines that were copied with the case"),
    (r"[“”„‘’«»]", 'it has a curly quote; write a straight one, "'),
    (r"[−–—]", "it has a typographic dash; write a plain minus, -"),
    (r"[\u00a0\u2000-\u200f\u202f\u3000\ufeff]", "it has an invisible or non-breaking space"),
    (r"=\s*[-+]?\d+,\d", "it has a decimal comma or a thousands comma; write 0.5 or 1_000"),
    (r"^\s*\[\[?\s*plasma\s*\]", "begin each component with [[plasma]], in double brackets"),
    (r",\s*\}", "leave out the comma before the closing }"),
    (r"=\s*\{[^}]*$", "a table in { } cannot have a line break: close it on the same line"),
    (r"(?:^|\s)(?://|[%!;])(?:\s|[A-Za-z]{2}).*\w", "begin a comment with #"),
    (r"^\s*[\w.]+\s*:|[{,]\s*(?:\w+|\"\")\s*:", "write = between a key and its value"),
    (r"\{[^}]*=[^,}]*=", "put a comma between the entries in { }"),
    (
        r"=\s*\([^()]*,[^()]*\)\s*$|^[^[{(]*=[^[{(]*,\s*\S",
        "a list goes in square brackets, as [0, 1]",
    ),
    *_NUMBERS,
    (r"=\s*\[[^],]*[\d\"]\s+[\d\"]", "put a comma between the entries of a list"),
    (r"[=[,]\s*[-+]?(\.\d|\d+\.(?!\d))", "a number needs a digit on each side of its point"),
    (r"=\s*[-+]?0\d", "write the number without its leading zero"),
    (
        r"""=(?:[^"']|"")*([*/^(]|\b[A-Za-z]|\d[A-DF-Za-df-z])""",
        "text and expressions go in quotes",
    ),
]


def formula_hint(text: str) -> str | None:
    """Return what to write in place of a formula that cannot be read, if its mistake is known."""
    return _first_hint(text, _FORMULAS)


def toml_hint(line: str) -> str | None:
    """Return what to write in place of a line that is not TOML, if its mistake is known."""
    return _first_hint(line, _TOML)


def _first_hint(text: str, hints: Hints) -> str | None:
    for pattern, advice in hints:
        if found := re.search(pattern, text):
            return found.expand(advice)
    return None
