"""Drawing a user's own words, such as titles and names, which may hold any character."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
from matplotlib import font_manager

from sgmpi.text import printable


def plain(text: str) -> str:
    """Return text that matplotlib will take neither for mathematics nor for a hidden label."""
    escaped = printable(text).replace("$", r"\$")
    # A legend leaves out any label that begins with an underscore.
    return f" {escaped}" if text.startswith("_") else escaped


def _missing_from(font: str, characters: set[str]) -> set[str]:
    """Return those of the characters that the font in this file does not have."""
    try:
        face = font_manager.get_font(font)
    except (OSError, RuntimeError):  # Some fonts cannot be loaded, such as those of emoji.
        return characters
    return {each for each in characters if not face.get_char_index(ord(each))}


def _is_regular(font: font_manager.FontEntry) -> bool:
    """Return whether a font is upright, of normal weight, and not a set of placeholder boxes."""
    return font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name


@contextmanager
def fonts_for(text: str) -> Iterator[str]:
    """Within this context, draw with other installed fonts where the usual one lacks a character.

    It yields the characters of `text` that no font has, in their order of appearance.
    """
    families = list(matplotlib.rcParams["font.family"])
    usual = font_manager.findfont(font_manager.FontProperties())
    missing = _missing_from(usual, set(printable(text)) - {"\n"})
    for font in filter(_is_regular, font_manager.fontManager.ttflist):
        if not missing:
            break
        still_missing = _missing_from(font.fname, missing)
        if still_missing != missing:
            families.append(font.name)
            missing = still_missing
    with matplotlib.rc_context({"font.family": families}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield "".join(dict.fromkeys(each for each in text if each in missing))
