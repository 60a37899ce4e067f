"""The reader of a result file that users are given. It starts neither MPI nor numba."""

import os
import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sgmpi.analysis import caveats, wave_fits
from sgmpi.analysis.fitting.envelope import Rate
from sgmpi.analysis.fitting.modes import Modes, wave_name, wave_named
from sgmpi.analysis.node_values import QuantityTraits, Source, is_one_number, over_nodes
from sgmpi.analysis.places import FixedPlace, Place, moving_axes, out_of_reach, select_nearest
from sgmpi.analysis.quality.verdicts import Verdict
from sgmpi.analysis.quality.window import noisy_power
from sgmpi.analysis.reading.datasets import open_group
from sgmpi.analysis.reading.result_file import ResultFile
from sgmpi.analysis.statistics import Statistics
from sgmpi.analysis.statistics_warnings import (
    missing_value_warnings,
    surrogate_warnings,
    warnings_of_fit,
)
from sgmpi.case import stored_case
from sgmpi.case.expansion import build_chaos
from sgmpi.case.formulas.expression import canonical_name
from sgmpi.case.physics.box import Box
from sgmpi.errors import InputError
from sgmpi.output.diagnostics.catalogue import (
    density_under,
    describe,
    has_statistics,
    is_profile,
    quantities_of,
    rounding,
)
from sgmpi.output.diagnostics.names import (
    AVERAGE,
    F_V,
    PHASES,
    REPLICAS,
    species_prefix,
    wall_of,
    window_group,
    without_species,
)
from sgmpi.text import listed, suggest

if TYPE_CHECKING:
    from sgmpi.analysis.calibration import Posterior

# A result file holds these statistics of a quantity, under names such as "density_mean".
_STORED_MOMENTS = "mean", "variance", "mean_error", "variance_error"
_STORED = *_STORED_MOMENTS, "sobol_first", "sobol_total"


def _warn(lines: Iterable[str]) -> None:
    """Give each line as a warning that points at the user's call of a `Result` method."""
    for line in lines:
        warnings.warn(line, RuntimeWarning, stacklevel=3)


class Result:
    """A run's result file as xarray data, with statistics over the uncertain inputs.

    It shows the file as it was when opened, even if the run goes on. Data are read on first use.
    All numbers are in normalised units, even if the case has [units].

    A node is one set of values of the inputs, at which the plasma was solved. A quantity is named
    as in "field_norm" or "density", a species' own as in "ion/density", and the amplitude of a
    Fourier mode of the potential as in "fourier[1]" or "fourier[1,-1]". A probe's is as in
    "probes/middle/potential", and a time average as in "average/density" or "phases/density".

    Parameters
    ----------
    path : str or path
        The result file, finished or not.

    Attributes
    ----------
    path : pathlib.Path
        The file's absolute path.
    attrs : dict
        The file's attributes, such as the text of the case, the versions and the timings.

    Examples
    --------
    >>> result = sgmpi.open_result("landau.h5")
    >>> result.inputs
    ['alpha']
    >>> result.history.field_norm.dims
    ('time', 'node')
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._file = ResultFile(path)
        self.path: Path = self._file.path
        self.attrs: dict[str, Any] = dict(self._file.attrs)
        self.settings = self._file.settings
        self.chaos = build_chaos(self.settings, self._file.design)
        self.box = Box(self.settings, self.chaos)
        self.mesh = self.box.mesh
        self.uncertain_box = bool(self.box.inputs)
        self._surrogate_warnings: dict[str, list[str]] = {}

    def __repr__(self) -> str:
        words = [repr(str(self.path))]
        if not self.complete:
            words.append("incomplete")
        if self.verdict.distrust:
            words.append("untrusted")
        return f"<sgmpi.Result {', '.join(words)}>"

    @property
    def complete(self) -> bool:
        """Return whether the run had reached its end when the file was opened."""
        return bool(self.attrs["complete"])

    @property
    def title(self) -> str:
        """Return the case's title, which may be empty."""
        return self.settings.title

    @property
    def inputs(self) -> list[str]:
        """Return the names of the uncertain inputs, in the case's order."""
        return list(self.chaos.names)

    @property
    def species(self) -> list[str]:
        """Return the names of the species. The list is empty if the case has no [species]."""
        return [name for name in self.settings.species_names if name]

    @property
    def warnings(self) -> list[str]:
        """Return a line for all that the run's header and summary warn of, the gravest first.

        Of the order and the noise it warns only if the field's statistics would mislead.
        """
        return self.verdict.warnings

    @cached_property
    def nodes(self) -> xr.Dataset:
        """Return the value of each input at each node, and the nodes' quadrature `weight`.

        Examples
        --------
        >>> result.nodes.alpha.dims
        ('node',)
        """
        return self._read_group("nodes")

    @cached_property
    def history(self) -> xr.Dataset:
        """Return the quantities of the whole domain, such as `field_norm`, over (time, node).

        Beside each are its statistics over `time`, such as `field_norm_mean` and
        `field_norm_variance`. With replicas, `field_norm_replicas` has each one's own values.

        Examples
        --------
        >>> result.history.kinetic_energy_mean.dims
        ('time',)
        """
        return self._read_group("history")

    @cached_property
    def profiles(self) -> xr.Dataset:
        """Return the snapshots on the mesh, such as `density`, over (time, node, x) and any y, z.

        Beside each are its statistics, as in `history`. The coordinates are the cells' centres, of
        the mean box if its size is uncertain. The velocity and the temperature are zero in a cell
        that has no plasma. A large dataset is read only as far as it is indexed.

        Examples
        --------
        >>> result.profiles.density_mean.isel(time=-1).dims
        ('x',)
        """
        return self._read_group("profiles")

    @cached_property
    def average(self) -> xr.Dataset:
        """Return each profile's mean over the window of `output.average`, over (node, x, ...).

        Each species also has its `power` and, over (node, energy), its `energy_distribution`.
        Beside each are its statistics, as in `history`. Elsewhere these quantities are named as in
        "average/density". If the run has no average yet, asking raises `InputError`.
        """
        return self._read_average(AVERAGE)

    @cached_property
    def phases(self) -> xr.Dataset:
        """Return the profiles of `average` at each phase of `output.phases`, with `phase` first.

        A phase is a share of the period, counted from t = 0. Elsewhere these quantities are named
        as in "phases/density".
        """
        return self._read_average(PHASES)

    @cached_property
    def phase_space(self) -> xr.Dataset:
        """Return the distribution function at each snapshot.

        `f_mean` and `f_variance` are over (time, x, v). `f_v` is its average over space, over
        (time, node, v). A fluid has none, nor has a run with `output.phase_space = false`, and
        asking then raises `InputError`.
        """
        return self._read_group("phase_space")

    @cached_property
    def particles(self) -> xr.Dataset:
        """Return the polynomial chaos coefficients of the particles that each snapshot kept.

        The key `output.particles` says how many. If it is 0, asking raises `InputError`.
        """
        return self._read_group("particles")

    def statistics(self, of: Any, *, at: Place = None, fixed_place: bool = False) -> Statistics:
        """Return the statistics of a quantity over the uncertain inputs.

        Parameters
        ----------
        of : str, xarray.DataArray or sequence of float
            The name of a history, a profile or a mode, or "f_v". It may also be any array with a
            `node` dimension, or one number for each node.
        at : dict, optional
            A time and a place, as in `{"time": 2, "x": 0.5}`. The nearest time and cell are taken,
            and any dimension that is not named is kept whole. If the box is uncertain, the place is
            one in the mean box, and stands for the same share of each node's box.
        fixed_place : bool, optional
            Interpolate each node's profile linearly at exactly the position that `at` gives, and
            so keep to one position in an uncertain box. An axis that is not named takes the cell
            centres of the mean box. Nodes whose box does not reach the position are left out.

        Returns
        -------
        Statistics
            Its mean, spread, quantiles, probabilities and Sobol indices.

        Warns
        -----
        RuntimeWarning
            For each line of `Statistics.warnings`. For a whole named history or profile, only
            those that are quick to find are given, and the others wait there until you ask.

        Examples
        --------
        >>> peak = result.history.field_norm.max("time")
        >>> round(float(result.statistics(peak).mean), 1)
        0.5
        >>> result.statistics("density", at={"time": 0}).std.dims
        ('x',)
        >>> law = result.statistics("density", at={"time": 0, "x": 1}, fixed_place=True)
        >>> float(law.mean.x)
        1.0
        """
        law = self.statistics_without_warning(of, at, fixed_place=fixed_place)
        is_whole_dataset = isinstance(of, str) and law.node_values.dims
        _warn(law.quick_warnings if is_whole_dataset else law.warnings)
        return law

    def quantile(
        self,
        quantity: str,
        q: float | Sequence[float],
        *,
        at: Place = None,
        fixed_place: bool = False,
    ) -> xr.DataArray:
        """Return the value that a quantity stays below with probability `q`.

        Quantiles of a positive quantity are clipped at zero.

        Parameters
        ----------
        quantity : str
            The name of a history, a profile or a mode.
        q : float or sequence of float
            One probability or several, each from 0 to 1.
        at : dict, optional
            A time and a place, as for `statistics`. On a large mesh this saves much time.
        fixed_place : bool, optional
            Interpolate at exactly that position, as for `statistics`.

        Returns
        -------
        xarray.DataArray
            The quantiles, over the time and the axes that `at` leaves free. A sequence of `q` adds
            a first dimension, `quantile`.

        Examples
        --------
        >>> result.quantile("density", [0.25, 0.75], at={"time": 0}).dims
        ('quantile', 'x')
        """
        law = self.statistics_without_warning(quantity, at, fixed_place=fixed_place)
        _warn(law.quick_warnings)
        return law.quantile(q)

    def band(
        self, quantity: str, level: float = 0.9, *, at: Place = None, fixed_place: bool = False
    ) -> tuple[xr.DataArray, xr.DataArray]:
        """Return the edges of the central band in which a quantity lies with a given probability.

        Parameters
        ----------
        quantity : str
            The name of a history, a profile or a mode.
        level : float, optional
            The probability inside the band, between 0 and 1.
        at : dict, optional
            A time and a place, as for `statistics`. On a large mesh this saves much time.
        fixed_place : bool, optional
            Interpolate at exactly that position, as for `statistics`.

        Returns
        -------
        low, high : xarray.DataArray
            The quantiles at (1 - level) / 2 and (1 + level) / 2.

        Examples
        --------
        >>> low, high = result.band("field_norm", 0.95)
        >>> bool((low <= high).all())
        True
        """
        law = self.statistics_without_warning(quantity, at, fixed_place=fixed_place)
        _warn(law.quick_warnings)
        return law.band(level)

    def surrogate(self, quantity: str, /, **inputs: ArrayLike) -> xr.DataArray:
        """Return a quantity at any values of the inputs, from its polynomial chaos expansion.

        Outside an input's range the polynomial extrapolates.

        Parameters
        ----------
        quantity : str
            The name of a history, a profile or a mode.
        **inputs : float or array
            A value for every input, by its name. Arrays are broadcast together and flattened.

        Returns
        -------
        xarray.DataArray
            The quantity over time and any axes. Arrays of inputs add a first dimension, `sample`.

        Warns
        -----
        RuntimeWarning
            If its mean square error is over a tenth of the variance, at a time and a place where
            the spread is not small.

        Examples
        --------
        >>> result.surrogate("field", alpha=0.12).dims
        ('time', 'x')
        >>> result.surrogate("field_norm", alpha=[0.06, 0.12]).dims
        ('sample', 'time')
        """
        law = self.statistics_without_warning(quantity)
        chaos = self.chaos
        inputs = {canonical_name(name): value for name, value in inputs.items()}
        if set(inputs) != set(chaos.names):
            raise InputError(f"give a value for each input: {', '.join(chaos.names) or 'none'}")
        given = np.broadcast_arrays(*(np.asarray(inputs[name], float) for name in chaos.names))
        standard = np.zeros((given[0].size if given else 1, len(given)))
        for i, each in enumerate(chaos.inputs):
            with np.errstate(all="ignore"):
                standard[:, i] = each.law.to_standard(given[i].ravel())
            if not np.isfinite(standard[:, i]).all():
                raise InputError(f"{each.name} cannot take the value {inputs[each.name]!r}")
        if quantity not in self._surrogate_warnings:  # A surrogate is often called in a loop.
            self._surrogate_warnings[quantity] = surrogate_warnings(law.node_values, law.error)
        _warn(law.quick_warnings + self._surrogate_warnings[quantity])
        found = law.surrogate(standard)
        return found if given and given[0].ndim else found.squeeze("sample")

    def rate(self, quantity: Any = "field_norm", window: wave_fits.Window = None) -> xr.DataArray:
        """Return the rate at which a wave's amplitude grows, at each node.

        It is negative if the wave is damped. For "field_energy" too it is the amplitude's rate,
        and so half that of the energy. A history that relaxes to a level, such as a temperature,
        gets the rate of its approach to that level.

        Parameters
        ----------
        quantity : str or xarray.DataArray, optional
            The name of a history or a mode, or an array over `time` and `node`.
        window : (float, float), optional
            The first and the last time to fit. By default a window is chosen for each node.

        Returns
        -------
        xarray.DataArray
            The rate in plasma frequencies, over `node` and any `replica`. Its coordinate `clean` is
            false where there is no clean exponential. The coordinates `window_start` and
            `window_end` hold each node's window, and `attrs["window"]` spans them all. The rate is
            NaN where the history is zero, up to rounding.

        Warns
        -----
        RuntimeWarning
            If there is a reason to doubt the fit at any node.

        Examples
        --------
        >>> rate = result.rate("field_norm", (2, 10))
        >>> round(float(result.statistics(rate).mean), 1)
        -0.2
        """
        found = self.fitted("rate", quantity, window)
        _warn(self._doubts_of_fit(found))
        return found

    def frequency(
        self, quantity: Any = "field_norm", window: wave_fits.Window = None
    ) -> xr.DataArray:
        """Return a wave's angular frequency, at each node.

        The field's norm beats twice in each period of a standing wave. This is the frequency of
        the wave itself.

        Parameters
        ----------
        quantity : str or xarray.DataArray, optional
            The name of a history or a mode, or an array over `time` and `node`.
        window : (float, float), optional
            The first and the last time to fit, as for `rate`.

        Returns
        -------
        xarray.DataArray
            The frequency in plasma frequencies, laid out as for `rate`. It is NaN where the
            amplitude does not beat and no Fourier mode gives the phase.

        Warns
        -----
        RuntimeWarning
            If there is a reason to doubt the fit at any node.

        Examples
        --------
        >>> round(float(result.frequency("fourier[1]", (2, 10))[0]), 1)
        1.4
        """
        found = self.fitted("frequency", quantity, window)
        _warn(self._doubts_of_fit(found))
        return found

    def calibrate(self, predicted: Any, measured: Any, error: Any) -> "Posterior":
        """Return the inputs' posterior, given measurements of any quantities.

        The laws in [uncertain] are the prior. The expansion stands in for the plasma, so nothing is
        run again, and the expansion's own error is added to the measurements'.

        Parameters
        ----------
        predicted : xarray.DataArray or list
            What the run gives for the measurements: an array over `node` and any other dimensions,
            or a list of such. Keep any `replica` dimension, so that the noise is counted.
        measured : array-like or list
            The measured values, in normalised units. They broadcast against the other dimensions.
            For a list of predictions, give a list with an entry for each.
        error : array-like or list
            Their standard deviations, in the same way. The errors are taken to be normal and
            independent.

        Returns
        -------
        Posterior
            Its `samples` of the inputs, its `warnings`, and the `statistics` of any quantity. The
            same arguments always give the same draws.

        Warns
        -----
        RuntimeWarning
            For each line of `Posterior.warnings`.

        Examples
        --------
        >>> start = result.history.field_norm.sel(time=[0, 0.5])
        >>> posterior = result.calibrate(start, measured=[0.6, 0.5], error=0.02)
        >>> posterior.samples.alpha.dims
        ('draw',)
        """
        found = self.posterior(predicted, measured, error)
        _warn(found.warnings)
        return found

    def order_limits(self) -> dict[str, float]:
        """Return the inputs whose polynomial order stops being enough during the run.

        Returns
        -------
        dict of str to float
            For each such input, the time from which its order is too low. After it, surrogates fail
            and quantiles are rough, though means and spreads may hold.
            The dict is empty if no order was found to fail.
        """
        return {name: found.time for name, found in self.verdict.shortfalls.items()}

    # The members below serve the commands and the figures. They are not part of the public API.

    @cached_property
    def verdict(self) -> Verdict:
        """Return the judgement of the run's quality, which all its warnings come from."""
        return Verdict(stored_case(self._file.attrs["case"], self._file.design), self._file)

    @cached_property
    def modes(self) -> Modes:
        """Return the Fourier modes of the potential that the history holds."""
        return Modes(self.history, self.settings.waves, self.box)

    def posterior(self, predicted: Any, measured: Any, error: Any) -> "Posterior":
        """Return what `calibrate` does, without giving its warnings."""
        from sgmpi.analysis.calibration import Posterior, gathered  # It is slow to import.

        statistics_of = self.statistics_without_warning
        return Posterior(
            self.chaos, gathered(statistics_of, predicted, measured, error), statistics_of
        )

    def quantities(self, group: str) -> list[str]:
        """Return the names of the quantities that the file has in a group, such as "history"."""
        return [
            name
            for name in quantities_of(self.settings).get(group, ())
            if name in self._file.datasets[group]
        ]

    @property
    def leading_quantity(self) -> str:
        """Return the history to show by default: the field's norm, unless there is no field."""
        if self.settings.field.solver != "none" and self.mesh.cells > 1:
            return "field_norm"
        kept = self.quantities("history")
        return next(
            (name for name in kept if without_species(name) == "temperature_x"), "kinetic_energy"
        )

    def mode_of(self, quantity: str) -> int | None:
        """Return the index of a mode such as "fourier[1]", or None for the name of a dataset.

        Raises `InputError` if the name is unknown, or the run did not keep that mode.
        """
        quantity = str(quantity)
        if has_statistics(quantity) or without_species(quantity) == F_V:
            return None
        wave = wave_named(quantity)
        if wave is None:
            example = f"fourier{wave_name((1, 0, 0)[: self.mesh.dimensions])}"
            known = [*self.quantities("history"), *self.quantities("profiles"), example]
            raise InputError(f"unknown quantity '{quantity}'; {suggest(quantity, known)}")
        try:
            return self.modes.place(wave)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def by_replica(self, quantity: str) -> xr.DataArray:
        """Return a quantity's values at the nodes, with a dimension `replica` if there are any."""
        mode = self.mode_of(quantity)
        if mode is not None:
            return abs(self.modes.complex(mode)).rename(quantity)
        dataset = quantity + REPLICAS if self.settings.replicas > 1 else quantity
        return self._group_of(quantity)[dataset].rename(quantity)

    def by_node(self, quantity: str) -> xr.DataArray:
        """Return a quantity's values at the nodes, averaged over any replicas."""
        if self.mode_of(quantity) is None:
            return self._group_of(quantity)[quantity]
        return self.statistics_without_warning(quantity).by_node

    def statistics_without_warning(
        self, of: Any, at: Place = None, *, fixed_place: bool = False
    ) -> Statistics:
        """Return what `statistics` does, without giving its warnings."""
        if not isinstance(of, str):
            whole, traits = over_nodes(of, self.chaos.nodes), self.traits_of(None)
        elif has_statistics(of) and not fixed_place and self.has_particles(of).all():
            whole, traits = self.by_node(of), self.traits_of(of)
        else:  # The file has no statistics for this, so they need each replica's own values.
            whole = caveats.only_where(
                self.by_replica(of), self.has_particles(of), caveats.NO_SPECIES
            )
            traits = self.traits_of(of)
        quantity = of if isinstance(of, str) else None
        pick = self._at_fixed_place if fixed_place else self._at_nearest
        values, traits = pick(whole, traits, at, quantity)
        if quantity and caveats.lacks_field(self.settings, quantity):
            if is_one_number(values):
                values = caveats.only_where(values, exists=False, cause=caveats.NO_FIELD)
            else:
                traits = traits.with_caveats(
                    [f"{quantity} is only zeros, since {caveats.NO_FIELD}"]
                )
        if caveats.WHY_MISSING in values.attrs and values.isnull().all():
            traits = traits._replace(stored={k: v * np.nan for k, v in traits.stored.items()})
        return Statistics(self.chaos, values, traits)

    def statistic(self, quantity: str, kind: str, at: Place = None) -> np.ndarray:
        """Return the member of `Statistics` that `kind` names, such as "mean", as a plain array."""
        return np.asarray(getattr(self.statistics_without_warning(quantity, at), kind))

    def traits_of(self, quantity: str | None) -> QuantityTraits:
        """Return what holds at every time and place for a named quantity, or else for any array."""
        traits = QuantityTraits(
            has_noise=self.settings.kinetic,
            processes={k: v.inputs(k) for k, v in self.settings.uncertain.items() if v.terms},
            caveats=caveats.order_zero_warnings(self.settings, self.chaos),
        )
        if quantity is None:
            return traits
        if group := window_group(self.settings, quantity):
            case, name = self.verdict.case, quantity.partition("/")[2]
            noisy = noisy_power(case, self._file, name) if group == AVERAGE else []
            traits = traits.with_caveats(self.verdict.unsettled + noisy)
            traits = traits._replace(sampled=bool(case.averaging and case.averaging.stride > 1))
        return traits._replace(
            signed=describe(quantity).signed,
            rounding=lambda mean: rounding(self.verdict.case, quantity, mean),
        )

    def has_particles(self, quantity: str) -> xr.DataArray:
        """Return a mask over `node` that is false where a temperature's species has no particles.

        It is a single True for any quantity but the history of a species' temperature.
        """
        species = species_prefix(quantity)
        if not species or is_profile(quantity) or describe(quantity).name != "temperature":
            return xr.DataArray(True)
        self._group_of(quantity)  # This refuses a species that the run does not have.
        return (self.history[f"{species}mass"] > 0).any("time")

    def rate_of_mean(self, quantity: str, window: wave_fits.Window) -> Rate | None:
        """Fit the rate of a history's mean, which is the line that its figure shows."""
        return wave_fits.rate_of_mean(self, quantity, window)

    def fitted(self, kind: str, of: Any, window: wave_fits.Window) -> xr.DataArray:
        """Return the "rate" or the "frequency", as those methods do, without giving warnings."""
        if isinstance(of, str):
            return self._without_fits_of_nothing(
                kind, of, wave_fits.fit_history(self, kind, of, window)
            )
        signal = over_nodes(of, self.chaos.nodes, allow_complex=True)
        return wave_fits.fit_array(self, kind, signal, window)

    def _without_fits_of_nothing(self, kind: str, quantity: str, fit: xr.DataArray) -> xr.DataArray:
        """Return a fit with NaN at the nodes where it was made to rounding errors alone."""
        if caveats.lacks_field(self.settings, quantity):
            return caveats.only_where(fit, exists=False, cause=caveats.NO_FIELD)
        history = self.by_replica(quantity)
        history = history.sel(time=slice(*fit.attrs["window"]))
        size = abs(history).max("time")
        floor = rounding(self.verdict.case, quantity, size.values)
        up_to = "up to rounding"
        if self.settings.single_precision:
            up_to += ' in single precision (particles.precision = "single")'
        # A travelling wave has a frequency though its amplitude is constant.
        if kind == "rate" or wave_fits.is_wave(quantity):
            return caveats.only_where(fit, size > floor, f"{quantity} is zero, {up_to}")
        change = history.max("time") - history.min("time")
        return caveats.only_where(fit, change > floor, f"{quantity} is constant, {up_to}")

    def _doubts_of_fit(self, fit: xr.DataArray) -> list[str]:
        """Return the warnings that `rate` and `frequency` give."""
        found = warnings_of_fit(fit)
        if caveats.WHY_MISSING in fit.attrs:
            found += missing_value_warnings(Statistics(self.chaos, fit).node_values)
        return found

    def _read_group(self, group: str) -> xr.Dataset:
        return open_group(self._file, group, self.chaos.names)

    def _read_average(self, group: str) -> xr.Dataset:
        if group not in self._file.datasets:
            raise InputError(f"{self.path}: this run kept no {group}; see output.{group}")
        if not self._file.rows(group):
            raise InputError(f"{self.path}: the run has not reached the window of output.average")
        return self._read_group(group)

    @cached_property
    def _averages_in_full(self) -> dict[str, xr.Dataset]:
        """Each group of averages that has been read, with names such as "average/density"."""
        return {}

    def _group_of(self, quantity: str) -> xr.Dataset:
        """Return the group that holds a quantity, or raise `InputError` if the run has none."""
        if group := window_group(self.settings, quantity):
            data = getattr(self, group)
            kept = [f"{group}/{name}" for name in self.quantities(group)]
            if quantity not in kept:
                raise InputError(f"{self.path}: has no {quantity}; {suggest(quantity, kept)}")
            if group not in self._averages_in_full:
                self._averages_in_full[group] = data.rename({k: f"{group}/{k}" for k in data})
            return self._averages_in_full[group]
        if without_species(quantity) != F_V and describe(quantity).only_averaged:
            raise InputError(
                f"{self.path}: has no {quantity}; with output.average, see average/{quantity}"
            )
        bare_name = without_species(quantity)
        if bare_name == F_V:
            kept = [str(name) for name in self.phase_space if without_species(str(name)) == F_V]
            if quantity not in kept:
                raise InputError(f"{self.path}: has no {quantity}; {suggest(quantity, kept)}")
            return self.phase_space
        group = "profiles" if is_profile(quantity) else "history"
        kept = self.quantities(group)
        if quantity not in kept and quantity.startswith("walls/") and self.settings.open:
            at_walls = [name for name in self.quantities("history") if wall_of(name)]
            if self.settings.output.average:
                at_walls += [f"average/{q}" for q in self.quantities("average") if wall_of(q)]
            raise InputError(f"{self.path}: has no {quantity}; {suggest(quantity, at_walls)}")
        if quantity not in kept:
            of_species = [name for name in kept if name.endswith(f"/{bare_name}")]
            instead = f"but has {listed(of_species)}" if of_species else f"only {', '.join(kept)}"
            raise InputError(f"{self.path}: has no {quantity}, {instead}")
        return self.history if group == "history" else self.profiles

    def _at_nearest(
        self, whole: xr.DataArray, traits: QuantityTraits, at: Place, quantity: str | None
    ) -> tuple[xr.DataArray, QuantityTraits]:
        """Return the values at the nearest time and cell, and what is known of them there."""
        values = select_nearest(whole, at)
        traits = traits.with_caveats(
            out_of_reach(whole, at, self.settings.time.step)
            + caveats.moving_place_warnings(self.settings, self.box, values)
        )
        if quantity is None:
            return values, traits.with_caveats(self._counted_vacuum_warnings(values))
        # The file's statistics count a temperature as zero at nodes that lack the species.
        if has_statistics(quantity) and self.has_particles(quantity).all():
            group = self._group_of(quantity)
            # The Sobol indices in format 2 need not agree with one another, so they are made anew.
            kinds = _STORED_MOMENTS if self.attrs["format_version"] == 2 else _STORED
            stored = {
                kind: select_nearest(group[f"{quantity}_{kind}"], at)
                for kind in kinds
                if f"{quantity}_{kind}" in group
            }
            traits = traits._replace(stored=stored)
            if self.settings.replicas > 1:
                traits = traits._replace(replicas=lambda: self._replicas_at(quantity, at))
        if is_profile(quantity) and "time" in values.coords and values["time"].size == 1:
            row = int(abs(self.profiles.time.values - values["time"].item()).argmin())
            traits = traits._replace(
                noise_variance=lambda: self.verdict.noise_variance(quantity, row)
            )
        if density_name := density_under(quantity):
            density = select_nearest(self.by_node(density_name), at)
            if is_one_number(values):
                cause = caveats.NO_PLASMA if is_profile(quantity) else caveats.NONE_ARRIVED
                values = caveats.only_where(values, density > 0, cause)
            else:
                traits = traits._replace(density=density)
        mode = self.mode_of(quantity)
        if mode is not None or (quantity in wave_fits.NORMS and self.modes.waves):
            power = wave_fits.power_of(quantity)
            traits = traits._replace(
                components=lambda: select_nearest(self.modes.parts(mode, power), at), power=power
            )
        return values, traits

    def _replicas_at(self, quantity: str, at: Place) -> Source:
        """Return each replica's values at the nearest time and cell, and any density there."""
        names = filter(None, [quantity, density_under(quantity)])
        return Source(*(select_nearest(self.by_replica(name), at) for name in names))

    def _at_fixed_place(
        self, whole: xr.DataArray, traits: QuantityTraits, at: Place, quantity: str | None
    ) -> tuple[xr.DataArray, QuantityTraits]:
        """Return the values interpolated at a fixed place, and what is known of them there."""
        place = FixedPlace(self.box, whole, at)
        traits = traits.with_caveats(out_of_reach(whole, place.time, self.settings.time.step))
        density_name = density_under(quantity) if quantity else None
        density = self.by_replica(density_name) if density_name else None
        if quantity is None:
            counted = self._counted_vacuum_warnings(select_nearest(whole, place.time))
            traits = traits.with_caveats(counted)
        # The field and the potential keep their slope up to a wall. The plasma is mirrored there.
        extrapolate = quantity is not None and traits.signed and density is None
        values = place.interpolate(whole, density, extrapolate=extrapolate)
        inside = place.inside()
        causes = []
        if not inside.all():
            causes.append(caveats.OUTSIDE_THE_BOX)
        if density is not None and (values.isnull() & inside).any():
            causes.append(caveats.NO_PLASMA)
        if causes:
            values = values.assign_attrs({caveats.WHY_MISSING: " or ".join(causes)})
        if moving_axes(self.box):  # Otherwise all nodes err alike, which makes no spread.
            traits = traits._replace(
                interpolation_error=lambda: place.error(whole, density, extrapolate=extrapolate)
            )
        return values, traits

    def _counted_vacuum_warnings(self, values: xr.DataArray) -> list[str]:
        """Return a line if a user's slice of a velocity or a temperature has empty cells in it."""
        name = str(values.name).removesuffix(REPLICAS)
        density_name = density_under(name)
        dimensions = ("time", *self.mesh.names)
        if not density_name or density_name not in self.profiles:
            return []
        if not set(dimensions) <= set(values.coords) or not (values == 0).any():
            return []
        at = {dim: values[dim] for dim in dimensions}
        density = self.profiles[density_name].sel(at, method="nearest")
        if not ((values.variable == 0) & (density.variable <= 0)).any():
            return []
        return [
            f"{name} is stored as zero where there is no plasma, and those zeros are counted; "
            f'ask for "{name}" by name to leave them out'
        ]


def open_result(path: str | os.PathLike[str]) -> Result:
    """Open a result file, whether or not its run has finished.

    Parameters
    ----------
    path : str or path
        The HDF5 file that a run wrote.

    Returns
    -------
    Result
        The file as it is now. Open it again to see steps that are written later.

    Raises
    ------
    InputError
        If the file is missing, is damaged, or is not a result.

    Examples
    --------
    >>> sgmpi.open_result("landau.h5").complete
    True
    """
    return Result(path)
