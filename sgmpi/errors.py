"""The errors that users are meant to read. Each is raised on every rank at once."""


class InputError(ValueError):
    """A case, an option or a file cannot be used. Nothing has been written.

    The message names the key or the argument at fault. Under MPI it is raised on every rank, so
    it is safe to catch it and go on.

    Examples
    --------
    >>> try:
    ...     sgmpi.load_case("landau_linear", {"time.step": -1})
    ... except sgmpi.InputError as error:
    ...     print("time.step" in str(error))
    True
    """


class RunError(RuntimeError):
    """A run cannot go on, as when its numbers stop being finite or the disk is full.

    The result file keeps the steps that went well, and `open_result` reads it. Under MPI the error
    is raised on every rank.

    Examples
    --------
    A simulation cannot take a step outside its `with` block.

    >>> simulation = sgmpi.Simulation(sgmpi.load_case("landau_linear"))
    >>> try:
    ...     simulation.step()
    ... except sgmpi.RunError as error:
    ...     print("not running" in str(error))
    True
    """


class UnknownCase(InputError):
    """A bare word names neither a file nor a shipped case."""


class Breakdown(RunError):
    """A model's numbers have failed at one node, whose index is `node`."""

    def __init__(self, node: int, cause: str) -> None:
        super().__init__(node, cause)
        self.node = node
        self._message = cause

    def add_context(self, step: int, time: str, inputs: list[str]) -> None:
        """Put the step, the time and the node's inputs at the start of the message.

        The model that raises the error knows only the node, so the time loop adds these.
        """
        where = ", ".join([f"t = {time}", *inputs])
        self._message = f"stopped at step {step} ({where}): {self._message}"

    def __str__(self) -> str:
        return self._message
