"""Finding case files, and reading them however they were saved."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from sgmpi.case.reading.syntax_hints import toml_hint
from sgmpi.errors import InputError, UnknownCase
from sgmpi.text import suggest

MOST_BYTES = 2**20
_SHIPPED = Path(__file__).parents[2] / "cases"
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def shipped_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.toml"))}


def locate_case(path: Path) -> Path:
    shipped = shipped_cases()
    try:
        if path.exists() and not (path.is_dir() and str(path) in shipped):
            return path
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if str(path) in shipped:
        return shipped[str(path)]
    if path.suffix or len(path.parts) > 1:
        known = f"; the shipped case is plain '{path.stem}'" if path.stem in shipped else ""
        raise InputError(f"no such file{known}")
    nearby = [*shipped, *(each.name for each in Path().glob("*.toml"))]
    raise UnknownCase(f"no such file or shipped case; {suggest(str(path), nearby)}")


def read_text(path: Path) -> tuple[str, list[str]]:
    """A file's text, and a note if its encoding had to be guessed."""
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if data.startswith(b"\x89HDF"):
        raise InputError("this is an HDF5 file, not a case; `sgmpi plot` shows a result")
    if len(data) > MOST_BYTES:
        raise InputError(f"a case file may have at most {MOST_BYTES // 2**20} MiB")

    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    notes = []
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"not valid {encoding.upper()} text; save it as UTF-8") from None
        # Byte by byte, since text pasted from Windows may sit in a file that is otherwise UTF-8.
        strays = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
        text = data.decode("utf-8", "surrogateescape").translate(strays)
        notes.append(
            "the file is not all UTF-8, so the rest was read as Windows-1252; "
            "if the title or a name looks wrong, save it as UTF-8"
        )
    # DOS tools end a file with Ctrl-Z.
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a")), notes


def parse_toml(text: str) -> dict[str, Any]:
    """TOML, in which a bare key may also have Greek or other letters."""
    for _ in range(1000):
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            text = _quote_key(text, str(error))
        except (RecursionError, ValueError):
            raise InputError("a value is nested too deeply or has too many digits") from None
    raise InputError("too many keys with letters outside ASCII; put them in quotes")


def _quote_key(text: str, complaint: str) -> str:
    """Quote the key that TOML stopped at, which leaves strings alone. Or explain the error."""
    lines = text.split("\n")
    place = re.search(r" \(at (?:line (\d+), column (\d+)|end of document)\)$", complaint)
    row = int(place[1]) - 1 if place and place[1] else len(text.rstrip().split("\n")) - 1
    column = int(place[2]) - 1 if place and place[2] else len(lines[row])
    line = lines[row]
    for word in re.finditer(r"(?<![\w\"'])\w+(?=\s*[=.\]])", line):
        if word.start() <= column < word.end() and not line[column].isascii():
            lines[row] = f'{line[: word.start()]}"{word[0]}"{line[word.end() :]}'
            return "\n".join(lines)
    cause = complaint[: place.start()] if place else complaint
    raise InputError(f"line {row + 1}, {line.strip()[:80]!r}: {_explanation(line, cause)}")


def _explanation(line: str, cause: str) -> str:
    if cause.startswith("Cannot") and "plasma" not in line:  # the line itself is good TOML
        return f"this key or table is given twice ({cause[0].lower()}{cause[1:]})"
    if "'\\'" in cause or "hex value" in cause:
        return "a backslash needs single quotes, as in 'C:\\runs'"
    code = re.sub(r"""("[^"]*"|'[^']*')|#.*""", lambda found: '""' if found[1] else "", line)
    if code.count('"') % 2 and not re.search("[“”„]", code):
        return "a quote is not closed"
    return toml_hint(code[:200]) or f"{cause[0].lower()}{cause[1:]}"
