"""The statistics, over the uncertain inputs, of anything that has a value at each node."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import xarray as xr

from sgmpi.analysis import statistics_warnings
from sgmpi.analysis.error_bars import ErrorBars, by_level, checked_bounds, checked_levels
from sgmpi.analysis.node_values import NodeValues, Piece, QuantityTraits
from sgmpi.chaos.basis import Chaos
from sgmpi.chaos.response import even_levels
from sgmpi.chaos.sobol import FIRST, SECOND, TOTAL, Kind
from sgmpi.errors import InputError


class Statistics:
    """The probability distribution that the uncertain inputs give to a quantity.

    `Result.statistics` makes one, from the quantity's values at the nodes. A node is one set of
    values of the inputs, at which the plasma was solved. Between the nodes, the quantity follows
    its polynomial chaos expansion.

    Each statistic is a DataArray over the dimensions that the values have beside `node` and
    `replica`, such as `time` and `x`. If there are none, `float` makes it a number. `error` has the
    standard error of each, and `warnings` says if any would mislead.

    Nodes where the quantity does not exist, as a velocity in a vacuum, are left out. If that is
    all of them, the statistics are NaN. Only the empty cells of a whole profile are zero instead,
    as they are in the result file.

    Examples
    --------
    >>> result = sgmpi.open_result("landau.h5")
    >>> law = result.statistics("field_norm", at={"time": 0})
    >>> print(f"mean {float(law.mean):.2f}, standard deviation {float(law.std):.2f}")
    mean 0.50, standard deviation 0.14
    """

    def __init__(
        self, chaos: Chaos, values: xr.DataArray, traits: QuantityTraits | None = None
    ) -> None:
        self.node_values = NodeValues(chaos, values, traits or QuantityTraits())

    def __repr__(self) -> str:
        if self.node_values.dims:
            contents = f"over {', '.join(map(str, self.node_values.dims))}"
        else:
            contents = f"mean {float(self.mean):.5g}, std {float(self.std):.3g}"
        return f"<sgmpi.Statistics of {self.node_values.name}: {contents}>"

    @property
    def mean(self) -> xr.DataArray:
        """Return the mean over the inputs."""
        return self._moment("mean")

    @property
    def variance(self) -> xr.DataArray:
        """Return the variance over the inputs.

        With replicas, the particle noise has been taken out of it. Without them it includes that.
        """
        return self._moment("variance")

    @property
    def std(self) -> xr.DataArray:
        """Return the standard deviation over the inputs, which is the root of `variance`."""
        return self.variance**0.5

    @cached_property
    def error(self) -> ErrorBars:
        """Return the standard errors of these statistics, from the order and the noise together.

        Its members `mean`, `std`, `sobol_first`, `sobol_total`, `sobol_second`, `quantile(q)` and
        `probability(below=, above=)` are the errors of those of the same names here. Its `unseen`
        lists what they cannot see.

        Examples
        --------
        >>> law = result.statistics("field_norm")
        >>> law.error.mean.dims
        ('time',)
        """
        return self._errors()

    @property
    def mean_error(self) -> xr.DataArray | None:
        """Return the standard error that particle noise gives the mean, or None without replicas.

        `error.mean` adds that of the order. An array of your own must keep its `replica` dimension
        for either to see the noise, so start from one such as `result.history.field_norm_replicas`.
        """
        return self._moment("mean_error") if self.node_values.has_replicas else None

    @property
    def variance_error(self) -> xr.DataArray | None:
        """Return the standard error of `variance`, or None without replicas, as `mean_error`."""
        return self._moment("variance_error") if self.node_values.has_replicas else None

    @property
    def sobol_first(self) -> xr.DataArray:
        """Return the first-order Sobol indices, along a first dimension `input`.

        An input's index is the share of the variance that would go, on average, if that input were
        known. They sum to at most 1. All are zero where the spread is only rounding, or replicas
        show that it is noise.

        Examples
        --------
        >>> law = result.statistics("field_norm", at={"time": 0})
        >>> float(law.sobol_first.sel(input="alpha"))
        1.0
        """
        return self._sobol(FIRST)

    @property
    def sobol_total(self) -> xr.DataArray:
        """Return the total Sobol indices, along a first dimension `input`.

        An input's total index is its `sobol_first` plus the share of its interactions with the
        others. If it is near zero, the input can be fixed at any value.
        """
        return self._sobol(TOTAL)

    @property
    def sobol_second(self) -> xr.DataArray:
        """Return the second-order Sobol indices, along first dimensions `input` and `other`.

        A pair's index is the share of the variance that the two inputs cause together, beyond their
        `sobol_first`. Each pair is there in both orders, and an input with itself has zero.

        Examples
        --------
        >>> result.statistics("field_norm").sobol_second.dims
        ('input', 'other', 'time')
        """
        return self._sobol(SECOND)

    def sobol_group(self, inputs: str | Sequence[str]) -> xr.DataArray:
        """Return the share of the variance that a group of inputs causes together.

        It is the share that would go, on average, if all of them were known. So it has their
        interactions with one another, and not those with other inputs.

        Parameters
        ----------
        inputs : str or sequence of str
            The name of a Gaussian process or of an input, or a list of such names.

        Returns
        -------
        xarray.DataArray
            The share, from 0 to 1.

        Examples
        --------
        >>> float(result.statistics("field_norm", at={"time": 0}).sobol_group(["alpha"]))
        1.0
        """
        return self._sobol(self.node_values.group(inputs))

    def quantile(self, q: float | Sequence[float]) -> xr.DataArray:
        """Return the value that the quantity stays below with probability `q`.

        Quantiles of a positive quantity are clipped at zero. Those beyond about 0.999 are rough.

        Parameters
        ----------
        q : float or sequence of float
            One probability or several, each from 0 to 1. The median is at 0.5.

        Returns
        -------
        xarray.DataArray
            The quantiles. A sequence of `q` adds a first dimension, `quantile`.

        Examples
        --------
        >>> law = result.statistics("field_norm", at={"time": 0})
        >>> law.quantile([0.1, 0.9]).values.round(1).tolist()
        [0.3, 0.7]
        """
        return by_level(self.node_values, self._quantiles(checked_levels(q)), q)

    def band(self, level: float) -> tuple[xr.DataArray, xr.DataArray]:
        """Return the lower and upper edge of the central band that has probability `level`."""
        if not 0 < level < 1:
            raise InputError(f"a band's level lies between 0 and 1, and {level} does not")
        low, high = self.quantile([(1 - level) / 2, (1 + level) / 2])
        return low, high

    def probability(
        self, *, below: float | None = None, above: float | None = None
    ) -> xr.DataArray:
        """Return the probability that the quantity is below one value, above one, or between two.

        Parameters
        ----------
        below : float, optional
            The upper bound, in the units of the values.
        above : float, optional
            The lower bound. Give at least one of the two.

        Returns
        -------
        xarray.DataArray
            The probability, from 0 to 1.

        Examples
        --------
        >>> law = result.statistics("field_norm", at={"time": 0})
        >>> round(float(law.probability(above=0.6)), 1)
        0.3
        """
        return self.node_values.labelled(self._probability(below, above)[0])

    def sample(self, count: int, seed: int = 0) -> xr.DataArray:
        """Return independent random draws of the quantity.

        Parameters
        ----------
        count : int
            The number of draws.
        seed : int, optional
            One seed always gives the same inputs, so the samples of two quantities go together.

        Returns
        -------
        xarray.DataArray
            The draws, along a first dimension `sample`.

        Examples
        --------
        >>> result.statistics("field_norm").sample(100).dims
        ('sample', 'time')
        """
        if not (count >= 1 and float(count).is_integer()):
            raise InputError(f"a sample's size is a positive whole number, not {count}")
        shape = int(count), max(len(self.node_values.chaos.inputs), 1)
        return self.outcomes(np.random.default_rng(seed).random(shape))

    @cached_property
    def warnings(self) -> list[str]:
        """Return a line for each reason to doubt these statistics.

        The lines say if the run has no spread to show, if the place moves with an uncertain box,
        or if the quantity has no value at some nodes. They also say if it comes from a fit that is
        not clean, is swamped by noise, or is not held by the expansion.

        Examples
        --------
        >>> result.statistics("field_norm", at={"time": 0}).warnings
        []
        """
        return self._warnings()

    # The members below serve the commands and the figures. They are not part of the public API.

    def outcomes(self, levels: np.ndarray) -> xr.DataArray:
        """Return draws along `sample`, given uniform numbers from 0 to 1 as (point, input)."""
        values = self.node_values
        drawn = values.collect(
            lambda piece: values.clipped(values.response(piece).outcomes(levels)), len(levels)
        )
        return values.labelled(drawn, "sample")

    def surrogate(self, standard: np.ndarray) -> xr.DataArray:
        """Return the expansion along `sample`, at points (point, input) in standard variables."""
        values = self.node_values
        found = values.collect(lambda piece: values.response(piece).at(standard), len(standard))
        return values.labelled(found, "sample")

    @property
    def quick_warnings(self) -> list[str]:
        """Return those of `warnings` that need neither the expansion nor a large read."""
        return statistics_warnings.quick_warnings(self.node_values)

    @property
    def by_node(self) -> xr.DataArray:
        """Return the values at the nodes, averaged over any replicas."""
        values = self.node_values.array
        return values.mean("replica") if "replica" in values.dims else values

    @property
    def swamped(self) -> np.ndarray:
        """Return a mask of where replicas show that the variance cannot be told from zero."""
        return self.node_values.swamped

    # A posterior's statistics differ from these in the methods below, and in `outcomes`.

    def _moment(self, kind: str) -> xr.DataArray:
        return self.node_values.moment(kind)

    def _sobol(self, kind: Kind) -> xr.DataArray:
        return self.node_values.sobol(kind)

    def _quantiles(self, levels: np.ndarray) -> np.ndarray:
        return self.node_values.quantiles(levels)

    def _probability(self, below: float | None, above: float | None) -> np.ndarray:
        low, high = checked_bounds(below, above)
        values = self.node_values
        levels = even_levels(len(values.chaos.inputs), values.sample_count)

        def share_between(piece: Piece) -> np.ndarray:
            drawn = values.clipped(values.response(piece).outcomes(levels))
            return ((drawn > low) & (drawn < high)).mean(axis=0)

        return values.collect(share_between, 1, workspace=len(levels))

    def _errors(self) -> ErrorBars:
        return ErrorBars(self.node_values)

    def _warnings(self) -> list[str]:
        return statistics_warnings.all_warnings(self.node_values, self.error)
