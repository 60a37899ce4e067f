"""Finding case files, and reading them however they were saved."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from sgmpi.case.reading.syntax_hints import toml_hint
from sgmpi.errors import InputError, UnknownCase
from sgmpi.text import suggest

MOST_BYTES = 2**24
_SHIPPED = Path(__file__).parents[2] / "cases"
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def shipped_cases() -> dict[str, Path]:
    """Return the path of each case that comes with sgmpi, by its name."""
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.toml"))}


def locate_case(path: Path) -> Path:
    """Return the file that a path or the name of a shipped case stands for.

    The user's own file comes before a shipped case of the same name.
    """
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


def read_text(path: Path, kind: str = "case file") -> tuple[str, list[str]]:
    """Return a file's text, with plain line endings, and a note if its encoding was guessed.

    `kind` says what the file should be, for messages.
    """
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if kind != "case file" and data.startswith((b"\x89HDF", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("is not text; in a spreadsheet program, save it as CSV")
    if data.startswith(b"\x89HDF"):
        raise InputError("this is an HDF5 file, not a case; `sgmpi plot` shows a result")
    if len(data) > MOST_BYTES:
        raise InputError(f"a {kind} may have at most {MOST_BYTES // 2**20} MiB")
    text, notes = _decoded(data)
    # Some editors begin a file with several byte order marks, and DOS tools end it with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return re.sub(r"\r+\n?", "\n", text), notes


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of the first letter.
    if 0 in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def _decoded(data: bytes) -> tuple[str, list[str]]:
    """Return the text of some bytes, and a note if part of it had to be guessed."""
    encoding = _encoding_of(data)
    try:
        return data.decode(encoding), []
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"not valid {encoding.upper()} text; save it as UTF-8") from None
    # Text pasted from Windows may sit in a file that is otherwise UTF-8. So only the stray bytes,
    # which "surrogateescape" moves to 0xDC80 and above, are read as Windows-1252.
    strays = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
    note = (
        "the file is not all UTF-8, so the rest was read as Windows-1252; "
        "if the title or a name looks wrong, save it as UTF-8"
    )
    return data.decode("utf-8", "surrogateescape").translate(strays), [note]


def parse_toml(text: str) -> dict[str, Any]:
    """Return the tables of a TOML text, in which a bare key may also have Greek or other letters.

    An error names the line, and says what to write if the mistake is a known one.
    """
    for _ in range(1000):
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            text = _quote_key(text, str(error))
        except (RecursionError, ValueError):
            raise InputError("a value is nested too deeply or has too many digits") from None
    raise InputError("too many keys with letters outside ASCII; put them in quotes")


def _quote_key(text: str, complaint: str) -> str:
    """Return the text with quotes round the key at which the parser stopped.

    Going by the parser's own position leaves strings and comments alone. If it stopped for another
    reason than a letter outside ASCII, raise an `InputError` that explains the line.
    """
    lines = text.split("\n")
    place = re.search(r" \(at (?:line (\d+), column (\d+)|end of document)\)$", complaint)
    if place and place[1]:
        row, column = (int(number) - 1 for number in place.groups())
    else:
        row = text.rstrip().count("\n")
        column = len(lines[row])
    line = lines[row]
    for key in re.finditer(r"(?<![\w\"'])\w+(?=\s*[=.\]])", line):
        if key.start() <= column < key.end() and not line[column].isascii():
            lines[row] = f'{line[: key.start()]}"{key[0]}"{line[key.end() :]}'
            return "\n".join(lines)
    cause = complaint[: place.start()] if place else complaint
    raise InputError(f"line {row + 1}, {line.strip()[:80]!r}: {_explanation(line, cause)}")


def _explanation(line: str, cause: str) -> str:
    """Return why a line is not TOML, in plainer words than the parser's `cause` if possible."""
    plain_cause = cause[0].lower() + cause[1:]
    # The parser says "Cannot" of a line that is good TOML in itself. For [plasma] there is a hint.
    if cause.startswith("Cannot") and "plasma" not in line:
        return f"this key or table is given twice ({plain_cause})"
    if "'\\'" in cause or "hex value" in cause:
        return "a backslash needs single quotes, as in 'C:\\runs'"
    # Empty the strings and drop the comment, so that only the line's syntax is judged.
    code = re.sub(r"""("[^"]*"|'[^']*')|#.*""", lambda found: '""' if found[1] else "", line)
    if code.count('"') % 2 and not re.search("[“”„]", code):
        return "a quote is not closed"
    return toml_hint(code[:200]) or plain_cause
