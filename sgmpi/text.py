"""Numbers and users' words, as messages show them."""

import logging
import math
import re
import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

Item = TypeVar("Item")
LOG = logging.getLogger("sgmpi")
# This finds all control characters but the line break, and marks that reverse the text.
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def size_text(count: float) -> str:
    """Return a count of bytes as text, such as "1.5 GB"."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"


def percentage(share: float) -> str:
    """Return a share as a percentage to one or two digits, such as "0.3%" or "12%"."""
    if share < 1e-4:
        return "<0.01%"
    return f"{100 * share:.0f}%" if share >= 0.0095 else f"{100 * share:.1g}%"


def with_error(value: float, error: float) -> tuple[str, str]:
    """Return a number and its standard error as text, with no more digits than the error supports.

    The error has two digits if its first is 1 or 2, and otherwise one. The number has at most five,
    and a smaller error than those show is rounded up. An error of 0 or NaN gives no text.
    """
    if not error > 0:
        return f"{value:#.5g}", ""
    size = math.floor(math.log10(max(abs(value), error)))
    last = max(math.floor(math.log10(error / 2.95)), size - 4)  # the last digit's power of ten
    value, error = round(value, -last) + 0, max(round(error, -last), 10.0**last)
    if -4 <= size <= 4:
        decimals = max(-last, 0)
        return f"{value:.{decimals}f}", f"{error:.{decimals}f}"
    digits = max(size - last, 0)
    return f"{value / 10.0**size:.{digits}f}e{size}", f"{error / 10.0**size:.{digits}f}e{size}"


def share_with_error(share: float, error: float) -> tuple[str, str]:
    """Return a probability or a Sobol index as `with_error` would, to three decimals at most."""
    if not error > 0:
        return f"{share:.3f}", ""
    decimals = min(-math.floor(math.log10(error / 2.95)), 3)
    return f"{share:.{decimals}f}", f"{max(error, 0.001):.{decimals}f}"


def plural(count: int, thing: str) -> str:
    """Return a count with its noun, such as "1 cell" or "2,000 cells"."""
    return f"{count:,} {thing}" if count == 1 else f"{count:,} {thing}s"


def listed(words: Sequence[str]) -> str:
    """Return words joined as in "a, b and c"."""
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]


def printable(text: object) -> str:
    """Return the text, with any control character that a terminal would obey spelt out."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def letters(word: str) -> str:
    """Return a word in lower case and without separators, for comparing it with others."""
    return re.sub(r"[-_ ]", "", word.lower())


def _undoubled(word: str) -> str:
    """Return a word's `letters`, with each doubled letter written once."""
    return re.sub(r"(?<=.)([a-z])\1+", r"\1", letters(word))


def _within(a: str, b: str, slips: int) -> bool:
    """Return whether two words differ by at most so many slips.

    A slip is a letter that is added, dropped, changed, or swapped with the next.
    """
    same = next((i for i in range(len(a)) if a[i] != b[i : i + 1]), len(a))
    a, b = a[same:], b[same:]
    if not (slips and a and b):
        return max(len(a), len(b)) <= slips
    ways = [(a[1:], b), (a, b[1:]), (a[1:], b[1:])]
    if a[1::-1] == b[:2]:  # The first two letters are swapped.
        ways.append((a[2:], b[2:]))
    return any(_within(*way, slips - 1) for way in ways)


def _mistyped(word: str, name: str) -> bool:
    """Return whether a word is likely to be a misspelling of this name."""
    # A prefix or another number makes another thing, as in "aperiodic" or "weno3".
    if word.endswith(name) and word[0] != name[0]:
        return False
    if re.search(r"\d", word) and re.findall(r"\d+", word) != re.findall(r"\d+", name):
        return False
    if len(word) >= 4 and name.startswith(word):
        return True
    slips = 2 if len(word) >= 9 and abs(len(word) - len(name)) < 2 else 1
    return min(len(word), len(name)) >= 3 and _within(word, name, slips)


def nearest(word: str, valid: Iterable[str]) -> str | None:
    """Return the one valid word that this is a misspelling of, or None.

    A word that is merely similar is not offered, since it may mean other physics.
    """
    names = list(valid)
    found = [name for name in names if letters(name) == letters(word)]
    found = found or [name for name in names if _undoubled(name) == _undoubled(word)]
    found = found or [name for name in names if _mistyped(letters(word), letters(name))]
    return found[0] if len(found) == 1 else None


def suggest(word: str, valid: Collection[str], usual: Mapping[str, str] | None = None) -> str:
    """Return the end of a message about an unknown word: what was meant, or else all that is valid.

    `usual` maps the `letters` of other words in the field to a valid word, or to advice.
    """
    meant = (usual or {}).get(letters(word)) or nearest(word, valid)
    if meant:
        return f"did you mean '{meant}'?" if meant in valid else meant
    return f"expected one of {', '.join(valid)}" if valid else "none is defined"


def with_progress(items: Collection[Item], doing: str) -> Iterator[Item]:
    """Yield the items, and log how far the work has got every few seconds if it takes that long."""
    due = time.monotonic() + 2
    for done, item in enumerate(items):
        if time.monotonic() > due:
            LOG.info("%s: %s of %s", doing, f"{done:,}", f"{len(items):,}")
            due = time.monotonic() + 5
        yield item
