"""The [time] table: the step and the end of the run."""

from typing import Annotated, ClassVar

from sgmpi.case.schema.table import REQUIRED, Table, key
from sgmpi.case.schema.values import Number, Positive, choice


class Time(Table):
    """The steps of a run."""

    table_name: ClassVar[str] = "time"

    step: Positive = key(REQUIRED, "The length of a step.")
    end: Number = key(REQUIRED, "The time at which the run ends.")
    splitting: Annotated[str, choice("strang", "lie")] = key(
        "strang",
        'How collisions and transport share a step. The other choice, `"lie"`, makes a whole '
        "step of collisions and then one of transport.",
    )
