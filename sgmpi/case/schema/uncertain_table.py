"""The [uncertain] table: each random input, with its probability law."""

import dataclasses
from typing import Annotated, Any, ClassVar, Self

from pydantic import model_validator

from sgmpi.case.schema.chaos_table import Nodes, Order
from sgmpi.case.schema.table import REQUIRED, KeyedError, Table, key
from sgmpi.case.schema.values import Number, Positive, choice
from sgmpi.chaos.laws import LAWS, Law

MOST_INPUTS = 20


class Distribution(Table):
    """One input: the name of its law, and those parameters that the law takes."""

    table_name: ClassVar[str] = "uncertain"

    distribution: Annotated[str, choice(*LAWS)] = key(
        REQUIRED,
        "The [probability law](#uncertain-inputs) of an independent random input. With no "
        "input, the run is an ordinary particle-in-cell run.",
    )
    low: Number | None = key(None, "The lower end of a bounded law.")
    high: Number | None = key(None, "The upper end of a bounded law.")
    mean: Number | None = key(None, "The mean of a normal law, before any truncation.")
    std: Positive | None = key(
        None, "The standard deviation of a normal law, before any truncation."
    )
    a: Positive | None = key(None, "The first shape parameter of a beta law.")
    b: Positive | None = key(None, "The second shape parameter of a beta law.")
    shape: Positive | None = key(None, "The shape of a gamma law.")
    scale: Positive | None = key(None, "The scale of a gamma law.")
    mu: Number | None = key(None, "The mean of the logarithm, in a lognormal law.")
    sigma: Positive | None = key(
        None, "The standard deviation of the logarithm, in a lognormal law."
    )
    order: Order | None = key(
        None, "The degree of the polynomials in this input.", default_text="`chaos.order`"
    )
    nodes: Nodes | None = key(
        None, "The number of Gauss nodes in this input.", default_text="`chaos.nodes`"
    )

    def law(self) -> Law:
        """Return the probability law, or raise an error that names a missing or stray parameter."""
        kind: Any = LAWS[self.distribution]
        wanted = [field.name for field in dataclasses.fields(kind)]
        optional = {f.name for f in dataclasses.fields(kind) if f.default != dataclasses.MISSING}
        given = {name for name, value in self if value is not None}
        given -= {"distribution", "order", "nodes"}
        for name in sorted((given ^ set(wanted)) - optional):
            cause = "is required" if name in wanted else "does not apply"
            raise KeyedError(name, f"{cause}: a {self.distribution} law takes {', '.join(wanted)}")
        if optional and not optional & given:
            raise KeyedError("low", 'is required, or else high; with neither, the law is "normal"')
        return kind(**{name: getattr(self, name) for name in given})

    @property
    def unbounded(self) -> bool:
        """Whether the law lacks a lower or an upper end of the user's choice."""
        return self.low is None or self.high is None

    @model_validator(mode="after")
    def _parameters(self) -> Self:
        self.law()
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise KeyedError("high", f"must be above low = {self.low:g}, not {self.high:g}")
        if self.distribution == "log-uniform" and (self.low or 0) <= 0:
            cause = "give the input's own ends, and not their logarithms"
            raise KeyedError("low", f"must be positive, not {self.low:g}; {cause}")
        return self
