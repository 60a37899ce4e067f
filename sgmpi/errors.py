"""The errors that users are meant to read. Each is raised on every rank at once."""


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
