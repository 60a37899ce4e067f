import math

import numpy as np
import openturns as ot
import pytest
from scipy import stats

from sgmpi.chaos import laws, moments
from sgmpi.chaos.basis import Input, ordered_product
from sgmpi.chaos.gauss import GaussGrid
from sgmpi.chaos.least_squares import least_squares
from sgmpi.chaos.sobol import sobol_indices

LAWS = [
    (laws.Uniform(-3, 5), stats.uniform(-3, 8)),
    (laws.Normal(2, 0.01), stats.norm(2, 0.01)),
    (laws.Beta(1, 4, a=2, b=5), stats.beta(2, 5, 1, 3)),
    (laws.Beta(0, 1, a=0.5, b=0.5), stats.beta(0.5, 0.5)),
    (laws.Gamma(0.7, 3), stats.gamma(0.7, scale=3)),
    (laws.Gamma(1e4, 1e-9), stats.gamma(1e4, scale=1e-9)),
    (laws.Lognormal(1, 0.3), stats.lognorm(0.3, scale=np.e)),
    (laws.TruncatedNormal(1, 2, 0, 3), stats.truncnorm(-0.5, 1, 1, 2)),
    (laws.TruncatedNormal(0, 1e-6, -1, 1), stats.norm(0, 1e-6)),
    (laws.TruncatedNormal(0, 1, 8, 100), stats.truncnorm(8, 100)),
    (laws.TruncatedNormal(1, 2, low=0), stats.truncnorm(-0.5, np.inf, 1, 2)),
    (laws.TruncatedNormal(0, 1, high=2), stats.truncnorm(-np.inf, 2)),
    (laws.LogUniform(1e-3, 0.1), stats.loguniform(1e-3, 0.1)),
]


@pytest.mark.parametrize(("law", "peer"), LAWS, ids=[str(law) for law, _ in LAWS])
def test_moments_and_quantiles_agree_with_scipy(law, peer):
    nodes, weights = law.gauss_rule(11)
    values = law.from_standard(nodes)
    mean = weights @ values
    assert abs(mean - peer.mean()) < 1e-9 * peer.std()
    assert weights @ (values - mean) ** 2 == pytest.approx(peer.var(), rel=1e-8, abs=0)
    levels = np.array([0.01, 0.4, 0.99])
    found = law.from_standard(law.standard_quantile(levels))
    assert abs(found - peer.ppf(levels)).max() < 1e-5 * peer.std()


@pytest.mark.parametrize(("law", "peer"), LAWS, ids=[str(law) for law, _ in LAWS])
def test_order_ten_is_orthonormal_under_the_true_law(law, peer):
    """By the tanh-sinh rule on SciPy's quantiles, which knows nothing of the recurrence."""
    t = np.arange(0, 5.5, 1 / 64)
    tail = 1 / (1 + np.exp(np.pi * np.sinh(t)))
    weights = np.pi * np.cosh(t) * tail * (1 - tail) / 64
    weights[0] /= 2
    upper = peer.isf(tail)
    if peer.dist.name == "truncnorm":  # SciPy's own loses the far tail
        a, b = peer.args[:2]
        beyond = stats.norm.sf(b) + tail * (stats.norm.sf(a) - stats.norm.sf(b))
        upper = law.mean + law.std * stats.norm.isf(beyond)
    if peer.dist.name == "beta":  # and fails in it here, where nothing is left to weigh
        tail = np.maximum(tail, 1e-30)
        upper = peer.isf(tail)
    gram = 0
    for points in peer.ppf(tail), upper:
        basis = law.polynomials(law.to_standard(points), 11)
        gram += basis.T * weights @ basis
    assert abs(gram - np.eye(11)).max() < 1e-10


@pytest.mark.parametrize("law", [laws.Normal(1e9, 1e-9), laws.TruncatedNormal(1e9, 1e-3, 1e9, 2e9)])
def test_location_and_scale_cost_no_digits(law):
    chaos = GaussGrid([Input("z", law, 10, 30)])
    assert abs(chaos.project @ chaos.evaluate - np.eye(11)).max() < 1e-10


@pytest.mark.parametrize(("low", "high"), [(-1, 2), (0, math.inf), (8, 100), (-math.inf, -3)])
def test_a_truncated_normals_quantiles_invert_the_error_function(low, high):
    law, levels = laws.TruncatedNormal(5, 2, 5 + 2 * low, 5 + 2 * high), [1e-6, 0.3, 0.999]
    scores = (law.from_standard(law.standard_quantile(np.array(levels))) - 5) / 2
    tails = np.array([math.erfc(each / 2**0.5) for each in (low, high, *scores)])
    assert (tails[0] - tails[2:]) / (tails[0] - tails[1]) == pytest.approx(levels, rel=1e-6)


def test_a_large_fit_needs_no_decomposition_and_gives_the_same_answer(monkeypatch):
    basis = np.random.default_rng(0).normal(size=(1100, 550))
    expected, condition = np.linalg.pinv(basis), np.linalg.cond(basis)
    monkeypatch.setattr(np.linalg, "svd", None)
    found = least_squares(basis)
    np.testing.assert_allclose(found.inverse, expected, atol=1e-14)
    np.testing.assert_allclose(found.leverage, np.diag(basis @ expected), atol=1e-13)
    assert found.condition == pytest.approx(condition, rel=1e-12)


def test_a_large_fit_that_is_nearly_singular_still_knows_its_condition():
    basis = np.random.default_rng(0).normal(size=(600, 501))
    basis[:, 0] = basis[:, 1] + 1e-9 * basis[:, 0]
    assert least_squares(basis).condition == pytest.approx(np.linalg.cond(basis), rel=1e-3)


def test_the_size_of_each_basis():
    inputs = [Input(name, laws.Uniform(0, 1), 3, 4) for name in "abc"]
    assert (GaussGrid(inputs).modes, GaussGrid(inputs, total_degree=True).modes) == (64, 20)
    assert (GaussGrid([]).nodes, GaussGrid([]).modes) == (1, 1)


def test_sobol_indices_of_ishigami_match_the_closed_form():
    chaos = GaussGrid([Input(name, laws.Uniform(-np.pi, np.pi), 15, 16) for name in "abc"])
    a, b, c = chaos.values.values()
    first, total = sobol_indices(chaos, np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2)
    of_a, of_b, of_ac = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    variance = of_a + of_b + of_ac
    assert first * variance == pytest.approx([of_a, of_b, 0], abs=1e-6)
    assert total * variance == pytest.approx([of_a + of_ac, of_b, of_ac], abs=1e-6)


def test_statistics_agree_with_openturns():
    ours = [laws.Beta(1, 2, a=2, b=3), laws.Normal(0.5, 0.2), laws.Gamma(9, 0.1)]
    theirs = [ot.Beta(2, 3, 1, 2), ot.Normal(0.5, 0.2), ot.Gamma(9, 10)]
    formula = ot.SymbolicFunction(list("abc"), ["a * b^2 + b * c + a * c^2"])
    families = [ot.StandardDistributionPolynomialFactory(each) for each in theirs]
    joint = ot.JointDistribution(theirs)
    points, weights = ot.GaussProductExperiment(joint, [5] * 3).generateWithWeights()
    strategy = ot.FixedStrategy(ot.OrthogonalProductPolynomialFactory(families), 20)
    fit = ot.FunctionalChaosAlgorithm(
        points, weights, formula(points), joint, strategy, ot.IntegrationStrategy()
    )
    fit.run()
    theirs, indices = (
        ot.FunctionalChaosRandomVector(fit.getResult()),
        ot.FunctionalChaosSobolIndices(fit.getResult()),
    )

    chaos = GaussGrid([Input(name, law, 3, 4) for name, law in zip("abc", ours, strict=True)])
    values = np.ravel(formula(np.transpose(list(chaos.values.values()))))
    expected = theirs.getMean()[0], theirs.getCovariance()[0, 0]
    assert moments.mean_and_variance(chaos, values) == pytest.approx(expected, rel=1e-8)
    first, total = sobol_indices(chaos, values)
    assert first == pytest.approx([indices.getSobolIndex(i) for i in range(3)], abs=1e-8)
    assert total == pytest.approx([indices.getSobolTotalIndex(i) for i in range(3)], abs=1e-8)


def test_a_certain_quantity_has_no_variance_and_zero_indices():
    chaos = GaussGrid([Input(name, laws.Gamma(2, 1), 3, 4) for name in "ab"])
    values = np.tile([0, 0.1, 7e9], (16, 1))
    assert not moments.mean_and_variance(chaos, values)[1].any()
    assert not np.any(sobol_indices(chaos, values))


@pytest.mark.parametrize("shape", [(37,), (37, 1), (37, 2), (37, 3, 67), (37, 0), (37, 20_000)])
@pytest.mark.parametrize("order", "CF")
def test_a_product_has_the_same_bits_however_many_values_go_together(shape, order):
    random = np.random.default_rng(0)
    matrix, whole = random.normal(size=(20, 37)), random.normal(size=(37, 20_001))
    count = math.prod(shape[1:])
    values = np.array(whole[:, :count].reshape(shape), order=order)
    found = ordered_product(matrix, values)
    assert np.array_equal(found.reshape(20, count), ordered_product(matrix, whole)[:, :count])
    np.testing.assert_allclose(found, np.tensordot(matrix, values, 1), atol=1e-12)
    stacked = ordered_product(matrix, np.array([values, 2 * values]), axis=1)
    assert np.array_equal(stacked, [found, 2 * found])
