"""The [checkpoint] table: when a run saves its state, by the wall clock."""

from typing import ClassVar

from sgmpi.case.schema import values
from sgmpi.case.schema.table import Table, key


class Checkpoint(Table):
    """The wall-clock times at which a run writes a checkpoint."""

    table_name: ClassVar[str] = "checkpoint"

    every: values.Duration = key(
        "30m",
        'The wall time between checkpoints, such as `"90s"`, `"1h30m"`, `"01:30:00"`, '
        '`"1-12:00:00"` or `"never"`.',
    )
    stop_after: values.Duration | None = key(
        None, "The run writes a checkpoint and stops before this much wall time has passed."
    )

    @property
    def seconds_between(self) -> float:
        """The seconds between checkpoints, which are infinite if there are to be none."""
        return values.seconds(self.every)

    @property
    def seconds_allowed(self) -> float:
        """The seconds after which the run must have stopped, which may be infinite."""
        return values.seconds(self.stop_after or "never")
