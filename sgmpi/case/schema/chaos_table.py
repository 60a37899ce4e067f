"""The [chaos] table: the polynomial chaos expansion, and the nodes at which it is fitted."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import model_validator

from sgmpi.case.schema import values
from sgmpi.case.schema.table import KeyedError, Table, key
from sgmpi.case.schema.values import choice, whole

MOST_NODES = 4096
MOST_ORDER = 60

Order = Annotated[int, whole(0, MOST_ORDER)]
Nodes = Annotated[int, whole(1, 100)]


class Expansion(Table):
    """The design, the order and the basis that all inputs share."""

    table_name: ClassVar[str] = "chaos"

    design: Annotated[str, choice("gauss", "regression")] = key(
        "gauss",
        'The nodes are a grid of Gauss points. With `"regression"` they are scattered, and the '
        "expansion is fitted by least squares, which suits [many "
        "inputs](method.md#many-inputs).",
    )
    order: Order = key(
        5, "The degree M of the polynomials in each input.", default_text="5; 2 for regression"
    )
    nodes: Nodes | None = key(
        None,
        "The number K of Gauss nodes in each input. More than order + 1 is slower, and "
        "[conserves energy less well](method.md).",
        default_text="order + 1",
    )
    points: Annotated[int, whole(1, MOST_NODES)] | None = key(
        None, "The number of nodes in a regression.", default_text="twice the terms"
    )
    basis: Annotated[str, choice("tensor", "total-degree")] = key(
        "tensor",
        'The other choice, `"total-degree"`, keeps the terms whose degrees, as shares of their '
        "inputs' orders, sum to at most 1. On a Gauss grid it saves memory, but not time. "
        "Regression always uses it.",
    )

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_design(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and values.as_choice(given.get("design")) == "regression":
            return {"order": 2, "basis": "total-degree", **given}
        return given

    @model_validator(mode="after")
    def _keys_of_the_design(self) -> Self:
        if self.design == "gauss" and self.points:
            raise KeyedError("points", 'is for design = "regression"; a Gauss grid takes nodes')
        if self.design == "regression" and self.basis == "tensor":
            raise KeyedError("basis", 'must be "total-degree" for regression; leave it out')
        return self
