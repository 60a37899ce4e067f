"""Users' own words in a figure."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
from matplotlib import font_manager

from sgmpi.text import printable


def plain(text: str) -> str:
    """Words that matplotlib must not take for mathematics or for a hidden label."""
    return (" " if text.startswith("_") else "") + printable(text).replace("$", r"\$")


def _lacking(font: str, characters: set[str]) -> set[str]:
    try:
        face = font_manager.get_font(font)
    except (OSError, RuntimeError):  # such as a font of coloured pictures
        return characters
    return {each for each in characters if not face.get_char_index(ord(each))}


@contextmanager
def fonts_for(text: str) -> Iterator[str]:
    """Fall back on installed fonts where the usual one fails. Yields what none of them has."""
    families = list(matplotlib.rcParams["font.family"])
    usual = font_manager.findfont(font_manager.FontProperties())
    missing = _lacking(usual, set(printable(text)) - {"\n"})
    for font in font_manager.fontManager.ttflist if missing else ():
        regular = font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name
        if missing and regular and (rest := _lacking(font.fname, missing)) != missing:
            families, missing = [*families, font.name], rest
    with matplotlib.rc_context({"font.family": families}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield "".join(dict.fromkeys(each for each in text if each in missing))
