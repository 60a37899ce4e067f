"""The statistics of any array over the nodes."""

import numpy as np
import pytest
import xarray as xr
from helpers import box, gas, posed, run, uniform
from scipy import stats

import sgmpi

INPUTS = {"a": uniform(1, 3), "b": {"distribution": "normal", "mean": 0, "std": 0.5}}


@pytest.fixture(scope="module", params=["gauss", "regression"])
def result(request, tmp_path_factory):
    plasma = gas("a*(1 + 0.1*cos(x/2))", drift="b")
    chaos = {"design": request.param, "order": 4}
    of = posed(plasma, cells=16, uncertain=INPUTS, chaos=chaos, time__end=0.5)
    return sgmpi.run(of, tmp_path_factory.mktemp("outcomes") / "two.h5")


def test_moments_and_indices_have_their_closed_forms(result):
    law = result.statistics(result.nodes.a * (1 + result.nodes.b))
    parts = np.array([1 / 3, 1])  # of the variance from each alone, and 1/12 from both
    assert (float(law.mean), float(law.variance)) == pytest.approx((2, 17 / 12))
    assert float(law.std) == pytest.approx((17 / 12) ** 0.5)
    assert law.sobol_first.sel(input=["a", "b"]).values == pytest.approx(parts * 12 / 17)
    assert law.sobol_total.values == pytest.approx((parts + 1 / 12) * 12 / 17)
    assert (law.mean_error, law.variance_error, law.warnings) == (None, None, [])
    assert isinstance(law, sgmpi.Statistics)
    assert "mean 2, std 1.19" in repr(law)


def test_quantiles_probabilities_and_samples_follow_the_law(result):
    law, exact = result.statistics(3 + 2 * result.nodes.b.values), stats.norm(3, 1)
    assert law.quantile([0.01, 0.95]).values == pytest.approx(exact.ppf([0.01, 0.95]), rel=1e-3)
    assert float(law.probability(above=6)) == pytest.approx(exact.sf(6), rel=0.02)
    assert float(law.probability(below=2)) == pytest.approx(exact.cdf(2), rel=1e-3)
    assert float(law.probability(above=2, below=4)) == pytest.approx(0.6827, abs=1e-3)
    assert stats.kstest(law.sample(10_000), exact.cdf).statistic < 0.02
    np.testing.assert_allclose(
        law.sample(9, 1), 3 + 2 * result.statistics(result.nodes.b).sample(9, 1)
    )
    assert (law.sample(9) != law.sample(9, 1)).all()


@pytest.mark.parametrize("name", ["kinetic_energy", "density", "fourier[1]"])
def test_a_name_and_its_values_agree_however_they_are_read(result, name, monkeypatch):
    named = result.statistics(name)
    monkeypatch.setattr("sgmpi.analysis.node_values._NUMBERS_READ_AT_ONCE", 1)
    monkeypatch.setattr("sgmpi.analysis.node_values._NUMBERS_HELD_AT_ONCE", 2**15)
    own = result.statistics_without_warning(result.by_node(name).T).quantile(0.5).T
    for kind in "mean", "std", "sobol_first", "sobol_total":
        values = getattr(result.statistics_without_warning(result.by_node(name)), kind)
        xr.testing.assert_allclose(getattr(named, kind), values)
    xr.testing.assert_allclose(named.quantile(0.5), own.transpose(..., *named.mean.dims), rtol=0.02)
    median = float(own.values.flat[0])
    assert named.probability(below=median).values.flat[0] == pytest.approx(0.5, abs=0.02)
    assert named.sample(3).dims == ("sample", *named.mean.dims)


def test_at_keeps_to_one_place(result):
    law = result.statistics("density", at={"time": 0, "x": 0})
    assert float(law.mean) == pytest.approx(2.2, rel=0.01)
    assert float(law.probability(above=2.2)) == pytest.approx(0.5, abs=0.02)


def test_the_velocity_distribution_has_a_band(result):
    law = result.statistics("f_v", at={"time": 0})
    np.testing.assert_allclose(law.mean, 2 * stats.norm(0, 1.25**0.5).pdf(law.mean.v), atol=0.01)
    peak = result.statistics("f_v", at={"time": 0, "v": 0})
    assert peak.sobol_first.sel(input="a") > 0.7


def test_a_jump_is_not_held_by_the_expansion(result):
    with pytest.warns(RuntimeWarning, match="the expansion does not hold a: its"):
        law = result.statistics(result.nodes.a > 2.2)
    assert float(law.mean) == pytest.approx(0.4, abs=0.1)


def test_nodes_without_a_value_are_left_out_with_a_word(result):
    with pytest.warns(RuntimeWarning) as caught:
        law = result.statistics(result.nodes.a.where(result.nodes.a < 2.2))
    assert "a is not finite at" in str(caught[0].message)
    assert float(law.mean) == pytest.approx(1.6, abs=0.1)
    assert 1 < law.quantile(0.9) < 2.2
    assert np.isnan(result.statistics_without_warning(result.nodes.a * np.nan).quantile(0.5))


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda r: r.statistics(r.history.field_norm_mean), "no node dimension, only time"),
        (lambda r: r.statistics(r.history.field_norm.max()), "no node dimension"),
        (lambda r: r.statistics(r.history.field_norm[:, :3]), "has 3 nodes, and the run"),
        (lambda r: r.statistics(r.history.field_norm.values), "a DataArray with a node dimension"),
        (lambda r: r.statistics(r.history), "not this Dataset"),
        (lambda r: r.statistics(r.nodes.a * 1j), "real numbers"),
        (lambda r: r.statistics("feild_norm"), "did you mean 'field_norm'"),
        (lambda r: r.statistics("mass").probability(), "needs `below`"),
        (lambda r: r.statistics("mass").probability(below=1, above=2), "nothing is both"),
        (lambda r: r.statistics("mass").probability(below=np.nan), "must be numbers"),
        (lambda r: r.statistics("mass").quantile(95), "between 0 and 1"),
        (lambda r: r.statistics("mass").sample(0), "positive whole number"),
    ],
)
def test_bad_questions_are_named(result, ask, words):
    with pytest.raises(sgmpi.InputError, match=words):
        ask(result)


def test_one_input_has_all_the_variance_and_none_has_no_spread():
    one = run(time__end=0)
    assert one.statistics("field_norm").sobol_total.values.tolist() == [[1]]
    assert one.statistics("momentum").sobol_first.values.tolist() == [[0]]
    with pytest.warns(RuntimeWarning, match="no uncertain input"):
        law = sgmpi.run(posed(gas(2))).statistics("mass", at={"time": 0})
    assert (law.std, law.sobol_first.size, law.probability(above=25)) == (0, 0, 1)
    assert law.sample(2).values == pytest.approx(8 * np.pi)


def test_replicas_take_their_noise_out_of_any_array():
    result = run(time__end=0, particles__replicas=40, particles__count=100, domain__cells=4)
    noise = xr.DataArray(np.random.default_rng(0).normal(0, 0.1, (40, 6)), dims=("replica", "node"))
    law = result.statistics_without_warning(10 * result.nodes.alpha + noise)
    assert abs(law.mean - 1) < 3 * law.mean_error < 0.03
    assert abs(law.variance - 1 / 12) < 3 * law.variance_error < 0.02
    with pytest.warns(RuntimeWarning, match="cannot be told from noise"):
        result.statistics(noise)


def test_one_statistic_reads_only_its_own_part_of_a_large_result(monkeypatch):
    changes = {"uncertain": INPUTS, "chaos.order": 1, "output.snapshot_every": 0.1}
    path = sgmpi.run(posed(gas("a"), domain=box(32, 32, 32), time__end=1.6, **changes)).path
    read, usual = [], sgmpi.analysis.reading.result_file.os.preadv
    monkeypatch.setattr("os.preadv", lambda *given: read.append(usual(*given)) or read[-1])
    law = sgmpi.open_result(path).statistics_without_warning("density", {"time": 1})
    assert float(law.quantile(0.5).mean()) == pytest.approx(2, rel=0.1)
    assert sum(read) < path.stat().st_size / 20
