"""The [parallel] table: how a run's work is shared among its ranks."""

from typing import Annotated, Any, ClassVar

from pydantic import WrapValidator

from sgmpi.case.schema.table import Table, key
from sgmpi.case.schema.values import as_choice, whole

GroupCount = Annotated[
    Any,
    whole(1, 10**6),
    WrapValidator(lambda value, count: "auto" if as_choice(value) == "auto" else count(value)),
]


class Parallel(Table):
    """The arrangement of the ranks. It alters no result."""

    table_name: ClassVar[str] = "parallel"

    groups: GroupCount = key(
        "auto",
        "How many [groups of ranks](cluster.md#groups-of-ranks) share out the nodes and the "
        'replicas. `"auto"` takes the quickest. A run never has more groups than ranks.',
    )
