"""`sgmpi merge` makes replicas of runs that differ only in their seeds."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import assert_same_bits, box, case, datasets, gas, hydrogen, posed, uniform

import sgmpi
from sgmpi.plots.phase import phase_title

DATA = Path(__file__).parent.parent / "data"
INPUTS = {"uncertain": {"a": uniform(0.1, 0.3), "T": uniform(1, 2)}, "chaos.order": 2}
SLAB = "where(x < 6, 1 + a*cos(x/2), 0)"
CASES = {
    "with a vacuum": lambda **keys: posed(gas(SLAB, "T"), output__particles=5, **INPUTS, **keys),
    "with species in 2D": lambda **keys: posed(
        gas("1 + a*cos(x/2)", "T", species="e"),
        gas(1, 0.1, species="ion"),
        species=hydrogen(),
        domain=box(8, 6),
        **INPUTS,
        **keys,
    ),
    "by regression with delta-f": lambda **keys: posed(
        gas("1 + a*cos(x/2)", "T"),
        chaos__design="regression",
        particles__delta_f=True,
        **INPUTS,
        **keys,
    ),
    "between open walls": lambda **keys: posed(
        gas(1, "T"),
        domain__boundary="absorbing",
        walls__x_high={"potential": "floating", "reflection": "a"},
        field__background=1,
        output__average=[0, 0.5],
        **INPUTS,
        **keys,
    ),
    "with no input": lambda **keys: posed(gas("1 + 0.1*cos(x/2)"), **keys),
}
AVERAGED = "f_variance", "highest_degree_share", "leave_one_out", "field_spread"


def seeded(seed, **changes):
    path = f"seed-{seed}.h5"
    sgmpi.run(case(particles__seed=seed, particles__count=2000, **changes), path)
    return path


@pytest.mark.parametrize("name", CASES)
def test_merged_runs_are_the_run_with_those_replicas(name, cli, monkeypatch):
    short = {"particles.count": 2000, "time.end": 0.5}
    together = CASES[name](particles__replicas=3, **short)
    sgmpi.run(together, "together.h5")
    paths = [f"{replica}.h5" for replica in range(3)]
    seeds = [together.seed_of(r) for r in range(together.settings.replicas)]
    for replica, path in enumerate(paths):
        monkeypatch.setattr(sgmpi.Case, "seed_of", lambda *_, r=replica: seeds[r])
        sgmpi.run(CASES[name](particles__seed=replica, **short), path)
    before = [Path(path).read_bytes() for path in paths]
    cli("merge", *paths, "-o", "all.h5")
    assert [Path(path).read_bytes() for path in paths] == before

    merged, true = datasets("all.h5"), datasets("together.h5")
    assert merged.keys() == true.keys()
    for key, values in true.items():
        if values.dtype.kind == "f" and not key.endswith(AVERAGED):
            np.testing.assert_allclose(merged[key], values, rtol=1e-9, atol=1e-12, err_msg=key)
    with xr.open_datatree("all.h5", engine="h5netcdf") as tree:
        assert list(tree.attrs["seeds"]) == [0, 1, 2]
        assert tree.attrs["warnings"].splitlines() == sgmpi.open_result("all.h5").warnings

    monkeypatch.setattr("sgmpi.output.storage.hdf5.PIECE_BYTES", 20_000)
    cli("merge", *paths, "-o", "in_pieces.h5")
    assert_same_bits("all.h5", "in_pieces.h5")


def test_results_with_replicas_and_merged_ones_merge_too(cli):
    cli("merge", seeded(1), seeded(2, title="another"), "-o", "two.h5")
    printed = cli("merge", "two.h5", seeded(3, particles__replicas=2), "-o", "four.h5")
    assert "2 results, as 4 replicas" in printed
    assert "they leave out the mesh and the time step\n" in printed
    four = sgmpi.open_result("four.h5")
    assert list(four.attrs["seeds"]) == [1, 2, 3, 3]
    second = sgmpi.open_result("seed-2.h5").history.field_norm
    assert np.array_equal(four.history.field_norm_replicas[1], second)
    assert "with noise" in phase_title(four, "variance", 0, "")
    assert "two.h5 does" in cli("merge", "two.h5", "seed-2.h5", "-o", "no.h5", status=2)


def test_a_released_result_merges_with_a_new_one(cli):
    shutil.copy(DATA / "format-2/commands/wave.h5", "old.h5")
    old = sgmpi.open_result("old.h5")
    Path("case.toml").write_text(old.attrs["case"])
    cli("case.toml", "--set=particles.seed=77", "-o", "new.h5")
    cli("merge", "old.h5", "new.h5", "-o", "all.h5")
    merged = sgmpi.open_result("all.h5")
    assert merged.settings.replicas == 2 * old.settings.replicas
    assert np.isfinite(merged.statistics("field_norm").error.mean).all()


def unfinished():
    with sgmpi.Simulation(case(particles__seed=2, particles__count=2000), "seed-2.h5") as run:
        run.step()
    return "seed-2.h5"


def not_a_result():
    Path("notes.h5").write_text("my notes")
    return "notes.h5"


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (
            lambda: seeded(2, time__end=2),
            "seed-2.h5: is of another case than seed-1.h5: time.end is 2",
        ),
        (lambda: seeded(2, chaos__order=3), "chaos.order is 3 here and 5 there"),
        (lambda: shutil.copy("seed-1.h5", "copy.h5"), "copy.h5: has particles.seed = 1, as seed-1"),
        (unfinished, "seed-2.h5: its run is unfinished"),
        (lambda: seeded(2, model="euler-poisson"), "seed-2.h5: is of a fluid"),
        (not_a_result, "notes.h5: not an sgmpi result"),
        (lambda: "missing.h5", "missing.h5: cannot be read"),
    ],
)
def test_what_cannot_be_merged_is_refused_by_name(other, words, cli):
    assert words in cli("merge", seeded(1), other(), "-o", "all.h5", status=2)
    assert not list(Path().glob("all*"))


def test_a_pattern_may_match_checkpoints_and_nothing_is_lost(cli):
    for seed in 1, 2:
        sgmpi.run(case(particles__seed=seed, particles__count=2000), f"seed-{seed}.h5", resume=True)
    given = sorted(map(str, Path().glob("seed-*.h5")))
    assert "2 checkpoints among the files: skipped" in cli("merge", *given, "-o", "all.h5")
    assert "the earlier result is now all.1.h5" in cli("merge", *given, "-o", "all.h5")
    assert "would replace seed-1.h5" in cli("merge", *given, "-o", "./seed-1.h5", status=2)
    assert "needs two results" in cli("merge", "seed-1.h5", "-o", "one.h5", status=2)
