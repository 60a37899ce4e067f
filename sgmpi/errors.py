"""The errors that users are meant to read. Each is raised on every rank at once."""

import difflib
from collections.abc import Collection, Iterable


class InputError(ValueError):
    """A case, an option or a file cannot be used. Nothing has been written."""


class RunError(RuntimeError):
    """A run cannot go on."""


class UnknownCase(InputError):
    """A bare word that names neither a file nor a shipped case."""


class Breakdown(RunError):
    """A model's numbers have failed at one node."""

    def __init__(self, node: int, cause: str) -> None:
        super().__init__(node, cause)
        self.node, self._message = node, cause

    def place(self, step: int, time: float, inputs: list[str]) -> None:
        """The model knows the node, and the time loop the rest."""
        where = ", ".join([f"t = {time:.6g}", *inputs])
        self._message = f"stopped at step {step} ({where}): {self._message}"

    def __str__(self) -> str:
        return self._message


def nearest(word: str, valid: Iterable[str]) -> str | None:
    names = {name.lower(): name for name in valid}
    return next((names[name] for name in difflib.get_close_matches(word.lower(), names)), None)


def suggest(word: str, valid: Collection[str]) -> str:
    """The end of a message about an unknown word: the nearest valid one, or all of them."""
    if meant := nearest(word, valid):
        return f"did you mean '{meant}'?"
    return f"expected one of {', '.join(valid)}" if valid else "none is defined"
