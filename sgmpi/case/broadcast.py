"""Handing a case from the root to the other ranks, in a form that is cheap for them to hold.

Reading a case takes pydantic and the whole schema, which would cost every rank memory and a hundred
opened files. So the others are sent a copy that differs from the root's in two ways:

- Each table of the settings is a `PlainTable`. It has the values of the table's keys and of its
  properties, but none of its methods.
- A cached property whose name begins with an underscore is left behind. That is where the checks
  keep their large arrays. A rank that needs one works it out again.
"""

import io
import pickle
from collections.abc import Callable
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NoReturn

from sgmpi.case import Case
from sgmpi.cluster.communicator import Communicator


class PlainTable(SimpleNamespace):
    """A frozen copy of one table of a case's settings, which needs nothing of the schema."""

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"a case cannot be changed, so '{name}' cannot be set")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"a case cannot be changed, so '{name}' cannot be deleted")


def _private_caches(thing: object) -> list[str]:
    """Return the names of the private cached properties that an object has worked out."""
    return [
        name
        for name in getattr(thing, "__dict__", ())
        if name.startswith("_") and isinstance(getattr(type(thing), name, None), cached_property)
    ]


def packed(case: Case) -> bytes:
    """Return the pickle of the copy that the other ranks are sent."""
    from sgmpi.case.schema.table import Table

    class Packer(pickle.Pickler):
        def reducer_override(self, thing: Any) -> Any:
            if isinstance(thing, Table):
                return PlainTable, (), thing.keys_and_properties()
            if left_behind := _private_caches(thing):
                make, arguments, state, *rest = thing.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
                kept = {name: value for name, value in state.items() if name not in left_behind}
                return make, arguments, kept, *rest
            return NotImplemented

    if case.settings.delta_f:
        # This check is slow and needs SciPy. The components keep its answer, and take it along.
        _ = case.plasma.fit_for_delta_f
    stream = io.BytesIO()
    Packer(stream, pickle.HIGHEST_PROTOCOL).dump(case)
    return stream.getvalue()


def case_from_root(comm: Communicator, load: Callable[[], Case]) -> Case:
    """Call `load` on the root alone, and return its case or raise its error on every rank."""
    if comm.size == 1:
        return load()
    loaded: list[Case] = []

    def load_and_pack() -> bytes:
        loaded.append(load())
        return packed(loaded[0])

    message = comm.on_root(load_and_pack)
    return loaded[0] if comm.is_root else pickle.loads(message)
