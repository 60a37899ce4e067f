"""Errors and indices of made-up quantities, whose statistics have closed forms."""

import numpy as np
import pytest
import xarray as xr

from sgmpi.analysis.node_values import QuantityTraits
from sgmpi.analysis.statistics import Statistics
from sgmpi.chaos import laws
from sgmpi.chaos.basis import Input
from sgmpi.chaos.gauss import GaussGrid
from sgmpi.chaos.regression import Regression
from sgmpi.text import share_with_error, with_error

UNIFORM = laws.Uniform(-1, 1)
EXACT = QuantityTraits(has_noise=False)


def grid(order, inputs=1, law=UNIFORM):
    return GaussGrid([Input(name, law, order, order + 1) for name in "abcdef"[:inputs]])


def regression(order, inputs, points):
    return Regression(
        [Input(name, UNIFORM, order, order + 1) for name in "abcdef"[:inputs]], points
    )


def statistics(chaos, values, traits=None):
    dims = ("replica", "node", "case")[-values.ndim :]
    return Statistics(chaos, xr.DataArray(values, dims=dims), traits)


def covered(ours, true, error):
    return np.mean(abs(np.asarray(ours) - true) <= 2 * np.asarray(error))


def test_over_many_orders_the_errors_of_a_kink_cover_its_closed_forms():
    kinks = np.linspace(-0.6, 0.6, 41)
    mean = (1 + kinks**2) / 2
    shares = []
    for chaos in map(grid, range(2, 13)):
        law = statistics(chaos, abs(chaos.standard - kinks), EXACT)
        shares.append(
            [
                covered(law.mean, mean, law.error.mean),
                covered(law.std, np.sqrt(1 / 3 + kinks**2 - mean**2), law.error.std),
                covered(law.quantile(0.3), 0.3, law.error.quantile(0.3)),
                covered(law.probability(below=0.3), 0.3, law.error.probability(below=0.3)),
            ]
        )
    assert (np.mean(shares, axis=0) >= 0.8).all()


@pytest.mark.parametrize("order", [5, 30])
def test_values_that_only_scatter_have_the_errors_of_samples(order):
    chaos = grid(order)
    law = statistics(chaos, np.random.default_rng(0).normal(size=(chaos.nodes, 2000)))
    assert 0.85 < covered(law.mean, 0, law.error.mean) < 0.995
    assert covered(law.std, 1, law.error.std) > 0.85
    assert covered(law.quantile(0.95), 1.645, law.error.quantile(0.95)) > 0.85
    assert covered(law.probability(above=0), 0.5, law.error.probability(above=0)) > 0.85
    of_samples = np.sqrt((chaos.weights**2).sum())
    assert np.median(law.error.mean) == pytest.approx(of_samples, rel=0.3)


def test_a_smooth_quantity_at_order_3_has_small_errors_that_still_cover():
    chaos, rates = grid(3), np.linspace(0.1, 1, 10)
    law = statistics(chaos, np.exp(chaos.standard * rates), EXACT)
    mean = np.sinh(rates) / rates
    assert covered(law.mean, mean, law.error.mean) == 1
    assert covered(law.std, np.sqrt(np.sinh(2 * rates) / (2 * rates) - mean**2), law.error.std) == 1
    assert (law.error.std < 0.005 * law.std).all()
    assert law.warnings == []


def ishigami(chaos):
    a, b, c = np.pi * chaos.standard.T
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


@pytest.mark.parametrize("chaos", [grid(5, 3), grid(8, 3), regression(7, 3, 240)])
def test_the_errors_of_ishigami_s_indices_cover_their_closed_forms(chaos):
    law = Statistics(chaos, xr.DataArray(ishigami(chaos), dims="node"), EXACT)
    assert covered(law.sobol_first, [0.3139, 0.4424, 0], law.error.sobol_first + 1e-4) == 1
    assert covered(law.sobol_total, [0.5576, 0.4424, 0.2437], law.error.sobol_total + 1e-4) == 1
    second = [[0, 0, 0.2437], [0, 0, 0], [0.2437, 0, 0]]
    assert covered(law.sobol_second, second, law.error.sobol_second + 1e-4) == 1


def test_second_order_indices_converge_to_the_closed_form():
    chaos = grid(15, 3)
    second = Statistics(chaos, xr.DataArray(ishigami(chaos), dims="node")).sobol_second
    assert second.dims == ("input", "other")
    np.testing.assert_allclose(second, [[0, 0, 0.24368], [0, 0, 0], [0.24368, 0, 0]], atol=1e-5)
    assert float(second.sel(input="c", other="a")) > 0.2


@pytest.mark.parametrize("chaos", [grid(2, 3), regression(2, 6, 56)], ids=["grid", "regression"])
@pytest.mark.parametrize(("replicas", "noise"), [(2, 0.5), (4, 0.3), (4, 2), (16, 1)])
def test_with_noise_the_indices_agree_and_their_errors_cover(chaos, replicas, noise):
    a, b, c = chaos.standard.T[:3]
    random = np.random.default_rng(0)
    shared = random.normal(size=(replicas, 1, 300))
    own = random.normal(size=(replicas, chaos.nodes, 300))
    law = statistics(chaos, (a + b * c)[:, None] + noise * (shared + own))
    first, total, second = law.sobol_first, law.sobol_total, law.sobol_second
    assert first.min() >= 0
    assert second.min() >= 0
    assert total.max() <= 1
    assert (first.sum("input") + second.sum(["input", "other"]) / 2 <= 1 + 1e-12).all()
    assert (first + second.sum("other") <= total + 1e-12).all()
    assert covered(law.mean, 0, law.error.mean) > 0.8
    assert (law.error.mean >= law.mean_error).all()
    assert covered(law.std, 2 / 3, law.error.std) > 0.8
    assert covered(first[0], 0.75, law.error.sobol_first[0]) > 0.8
    assert covered(total[1], 0.25, law.error.sobol_total[1]) > 0.8
    assert covered(second[1, 2], 0.25, law.error.sobol_second[1, 2]) > 0.8


def test_indices_agree_where_some_nodes_have_no_value():
    chaos = grid(5, 3)
    a, b, c = chaos.standard.T
    law = statistics(chaos, np.where(abs(a - b) < 0.5, a + b + a * c, np.nan)[:, None])
    assert 0.5 < law.sobol_first.sum() <= 1 + 1e-12
    assert (law.sobol_first + law.sobol_second.max("other") <= law.sobol_total + 1e-12).all()


def test_the_edge_of_a_gap_counts_towards_the_errors():
    chaos, edges = grid(7), np.linspace(-0.6, 0.6, 41)
    law = statistics(chaos, np.where(chaos.standard > edges, chaos.standard, np.nan), EXACT)
    assert covered(law.mean, (1 + edges) / 2, law.error.mean) >= 0.8
    assert covered(law.std, (1 - edges) / 12**0.5, law.error.std) >= 0.8


def test_one_node_has_no_error_to_give():
    law = statistics(grid(0), np.ones((1, 2)))
    assert np.isnan([law.error.mean, law.error.std, law.error.quantile(0.5)]).all()


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.84627, 0.00061, ("0.8463", "0.0006")),
        (100.57, 0.74, ("100.6", "0.7")),
        (-0.17356, 0.00123, ("-0.1736", "0.0012")),
        (1.23456789, 1e-14, ("1.2346", "0.0001")),
        (-0.001, 0.4, ("0.0", "0.4")),
        (3.2179e19, 4.4e16, ("3.218e19", "0.004e19")),
        (2.039e-6, 1.4e-8, ("2.039e-6", "0.014e-6")),
        (5432.1, 71.0, ("5430", "70")),
        (0.5, 0.0, ("0.50000", "")),
        (0.5, np.nan, ("0.50000", "")),
    ],
)
def test_a_number_has_the_digits_that_its_error_supports(value, error, text):
    assert with_error(value, error) == text


def test_a_share_has_three_decimals_at_most():
    assert share_with_error(0.853, 0.42) == ("0.9", "0.4")
    assert share_with_error(0.15312, 1e-5) == ("0.153", "0.001")
