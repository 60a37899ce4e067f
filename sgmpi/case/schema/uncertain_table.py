"""The [uncertain] table: each random input, with its probability law."""

import dataclasses
import functools
from typing import Annotated, Any, ClassVar, Self

from pydantic import model_validator

from sgmpi.case.formulas.process import SHORTEST, Process, process, term_names
from sgmpi.case.formulas.tabulated import Series
from sgmpi.case.schema.chaos_table import Nodes, Order
from sgmpi.case.schema.domain_table import Domain
from sgmpi.case.schema.table import REQUIRED, KeyedError, Table, key
from sgmpi.case.schema.values import Data, Number, Positive, Text, choice, whole
from sgmpi.chaos.discrete import Discrete
from sgmpi.chaos.laws import LAWS, Law, Normal
from sgmpi.errors import InputError
from sgmpi.text import plural

MOST_INPUTS = 20
PROCESS = "gaussian-process"
_OF_DATA = "samples", "discrete"
# The parameters of the laws that are not in `LAWS`. Those after the first list may be left out.
_PARAMETERS = {
    "samples": (["values"], []),
    "discrete": (["values"], ["weights"]),
    PROCESS: (["std", "length", "terms"], []),
}


@functools.lru_cache(MOST_INPUTS)
def _law_of_data(values: Series, weights: Series | None) -> Law:
    return Discrete(values.values, weights.values if weights else None)


class Distribution(Table):
    """One input: the name of its law, and those parameters that the law takes."""

    table_name: ClassVar[str] = "uncertain"

    distribution: Annotated[str, choice(*LAWS, *_OF_DATA, PROCESS)] = key(
        REQUIRED,
        "The [probability law](#uncertain-inputs) of an independent random input. With no "
        "input, the run is an ordinary particle-in-cell run.",
    )
    low: Number | None = key(None, "The lower end of a bounded law.")
    high: Number | None = key(None, "The upper end of a bounded law.")
    mean: Number | None = key(None, "The mean of a normal law, before any truncation.")
    std: Positive | None = key(
        None, "The standard deviation of a normal law, before any truncation, or of a process."
    )
    a: Positive | None = key(None, "The first shape parameter of a beta law.")
    b: Positive | None = key(None, "The second shape parameter of a beta law.")
    shape: Positive | None = key(None, "The shape of a gamma law.")
    scale: Positive | None = key(None, "The scale of a gamma law.")
    mu: Number | None = key(None, "The mean of the logarithm, in a lognormal law.")
    sigma: Positive | None = key(
        None, "The standard deviation of the logarithm, in a lognormal law."
    )
    values: Data | None = key(None, "The samples, or the values that a discrete input takes.")
    weights: Data | None = key(
        None, "How likely each discrete value is. They need not sum to 1.", default_text="equal"
    )
    file: Text | None = key(
        None, "A [text file](#data-files) with the samples, in place of `values`."
    )
    column: Any = key(None, "Its column's name, or its number from 1, if it has several.")
    length: Positive | None = key(None, "The correlation length of a Gaussian process.")
    terms: Annotated[int, whole(1, MOST_INPUTS)] | None = key(
        None, "How many terms of a process's series are kept. Each counts as an input."
    )
    order: Order | None = key(
        None,
        "The degree of the polynomials in this input.",
        default_text="`chaos.order`; if that is not given, no more than its data can bear",
    )
    nodes: Nodes | None = key(
        None, "The number of Gauss nodes in this input.", default_text="`chaos.nodes`"
    )

    def law(self) -> Law:
        """Return the probability law. A process has that of each of its terms' inputs."""
        if self.distribution == PROCESS:
            return Normal(0.0, 1.0)
        if self.values:
            return _law_of_data(self.values, self.weights)
        kind: Any = LAWS[self.distribution]
        return kind(**{name: getattr(self, name) for name in self._given()})

    def inputs(self, name: str) -> list[str]:
        """Return the names of the inputs that the entry of this name makes."""
        return term_names(name, self.terms) if self.terms else [name]

    def process(self, name: str, domain: Domain) -> Process:
        """Return the Gaussian process that this entry describes, along the domain's x."""
        assert self.std and self.length and self.terms
        low, high = domain.x
        if not (isinstance(low, float) and isinstance(high, float)):
            raise InputError(
                f"uncertain.{name}: a process's terms are those of one box, so domain.x cannot "
                "use the inputs"
            )
        if self.length < SHORTEST * (high - low):
            raise InputError(
                f"uncertain.{name}.length: is under {SHORTEST:.0%} of the box along x, so even "
                f"{MOST_INPUTS} terms would keep little of the variance"
            )
        periodic = not domain.topology.x.walled
        return process(name, self.std, self.length, self.terms, (low, high), periodic)

    @property
    def unbounded(self) -> bool:
        """Whether the law lacks a lower or an upper end of the user's choice."""
        return self.values is None and (self.low is None or self.high is None)

    def _given(self) -> set[str]:
        given = {name for name, value in self if value is not None}
        return given - {"distribution", "order", "nodes"}

    def _check_names(self) -> None:
        """Raise an error that names a missing or a stray parameter."""
        if self.distribution in LAWS:
            fields = dataclasses.fields(LAWS[self.distribution])  # type: ignore[arg-type]
            needed = [each.name for each in fields if each.default == dataclasses.MISSING]
            optional = [each.name for each in fields if each.name not in needed]
        else:
            needed, optional = _PARAMETERS[self.distribution]
        takes = ", ".join(needed + optional)
        takes += ", or a file and its column" if self.distribution == "samples" else ""
        for name in sorted((self._given() ^ set(needed)) - set(optional)):
            cause = "is required" if name in needed else "does not apply"
            raise KeyedError(name, f"{cause}: a {self.distribution} law takes {takes}")
        if self.distribution == "truncated-normal" and self._given().isdisjoint(optional):
            raise KeyedError("low", 'is required, or else high; with neither, the law is "normal"')

    def _check_data(self, values: Series) -> None:
        likely = values.values
        if self.weights is not None:
            if len(self.weights) != len(values):
                count = plural(len(self.weights), "value")
                raise KeyedError("weights", f"has {count}, and values has {len(values):,}")
            if (self.weights.values < 0).any():
                raise KeyedError("weights", "cannot be negative")
            likely = likely[self.weights.values > 0]
        if len(set(likely)) < 2:
            raise KeyedError(
                "values", "needs two different ones that can occur, or it is a constant"
            )

    @model_validator(mode="after")
    def _parameters(self) -> Self:
        self._check_names()
        if self.values is not None:
            self._check_data(self.values)
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise KeyedError("high", f"must be above low = {self.low:g}, not {self.high:g}")
        if self.distribution == "log-uniform" and (self.low or 0) <= 0:
            cause = "give the input's own ends, and not their logarithms"
            raise KeyedError("low", f"must be positive, not {self.low:g}; {cause}")
        return self
