"""The [parallel] table: how a run's work is shared among its ranks."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar

from pydantic import WrapValidator

from sgmpi.case.schema.table import Table, key
from sgmpi.case.schema.values import as_choice, whole
from sgmpi.errors import InputError


def _auto_or_count(value: Any, count: Callable[[Any], int]) -> str | int:
    if as_choice(value) == "auto":
        return "auto"
    try:
        return count(value)
    except ValueError:
        raise InputError(f'must be "auto" or a whole number from 1 up, not {value!r}') from None


GroupCount = Annotated[Any, whole(1, 10**6), WrapValidator(_auto_or_count)]


class Parallel(Table):
    """The arrangement of the ranks. It alters no result."""

    table_name: ClassVar[str] = "parallel"

    groups: GroupCount = key(
        "auto",
        "How many [groups of ranks](cluster.md#groups-of-ranks) share out the nodes and the "
        'replicas. `"auto"` takes the quickest. A run never has more groups than ranks.',
    )
