"""Files that releases wrote. They are never written again: later code must read them as they are.

Each run has three: NAME.h5 and its checkpoint, stopped at step 3 of 6, and NAME.finished.h5.
"""

import re
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from helpers import datasets, l2

import sgmpi
from sgmpi.output.storage.hdf5 import open_alone

DATA = Path(__file__).parent.parent / "data"
RUNS = sorted(
    f"{path.parent.name}/{path.name.split('.')[0]}" for path in DATA.glob("*/*.checkpoint.h5")
)


@pytest.fixture(params=RUNS)
def name(request):
    folder, name = request.param.split("/")
    for path in (DATA / folder).glob(f"{name}.*"):
        shutil.copy(path, ".")
    return name


def assert_agrees(found, released, name):
    """Format 1's statistics of velocity and temperature were wrong where a node's cell is empty."""
    rounding = 1e-5 if name == "single" else 1e-10  # Another processor may round otherwise.
    filled = released["profiles/density"].all(axis=1) if "profiles/density" in released else ...
    for key, values in released.items():
        where = filled if re.search("(velocity|temperature)_(mean|variance)", key) else ...
        if values.dtype == float and "sobol" not in key and "share" not in key:
            np.testing.assert_allclose(found[key][where], values[where], atol=rounding, err_msg=key)


def test_each_format_has_a_run_of_each_kind():
    assert Counter(run.split("/")[0] for run in RUNS) == {
        "format-1": 8,
        "format-2": 17,
        "format-3": 3,
    }


def test_a_released_result_opens_whole(name):
    stopped, result = sgmpi.open_result(f"{name}.h5"), sgmpi.open_result(f"{name}.finished.h5")
    assert (stopped.complete, len(stopped.history.time)) == (False, 4)
    snapshots = 0 if name == "sorted" else 2  # a large mesh's only snapshot is at the end
    low, _ = stopped.band(stopped.quantities("profiles")[0])
    assert low.shape == (snapshots, *stopped.mesh.shape)
    assert result.complete
    assert np.isfinite(result.band("field_norm")).all()
    for key, values in datasets(result.path).items():
        group, _, variable = key.partition("/")
        bare = "particle", "mode", "component", "wave", "axis"
        if variable and variable not in bare and group != "design":
            assert np.array_equal(getattr(result, group)[variable], values), key


def test_a_released_checkpoint_resumes_to_the_released_end(name):
    Path("case.toml").write_text(sgmpi.open_result(f"{name}.h5").attrs["case"])
    resumed = sgmpi.run("case.toml", f"{name}.h5", resume=True)
    assert (resumed.complete, resumed.attrs["steps_timed"]) == (True, 3)
    found = datasets(resumed.path)
    assert_agrees(found, datasets(f"{name}.finished.h5"), name)
    assert np.isfinite(resumed.band("field_norm")).all()
    assert not resumed.verdict.alarms


def test_a_released_case_still_means_the_same(name):
    Path("case.toml").write_text(sgmpi.open_result(f"{name}.h5").attrs["case"])
    found = datasets(sgmpi.run("case.toml").path)
    released = datasets(f"{name}.finished.h5")
    if name == "walls" and "history/wavenumber" not in released:
        # Its seed is not 0. In format 1 such seeds shared their noise, and now they do not.
        np.testing.assert_allclose(found["history/mass"], released["history/mass"], atol=1e-10)
        assert l2(found["history/total_energy"], released["history/total_energy"]) < 0.02
        return
    assert_agrees(found, released, name)


def test_a_released_mean_that_counted_empty_cells_is_flagged_and_mended_on_resuming():
    for path in (DATA / "format-1").glob("walls.*"):
        shutil.copy(path, ".")
    old = sgmpi.open_result("walls.h5")
    assert "count empty cells as zero" in old.warnings[0]
    Path("case.toml").write_text(old.attrs["case"])
    new = sgmpi.run("case.toml", "walls.h5", resume=True)
    assert old.profiles.temperature_mean[0].min() < 0.5
    assert new.profiles.temperature_mean[0].values == pytest.approx(1, abs=0.1)
    assert (
        np.isnan(new.history.fourier_sin).all(("node", "wave")).values.tolist()
        == [True] * 4 + [False] * 3
    )


def test_a_history_that_an_earlier_result_lacks_is_unknown_until_the_checkpoint():
    """This is what happens to a released result with replicas, once a quantity has been added."""
    for path in (DATA / "format-2").glob("noise.*"):
        shutil.copy(path, ".")
    with open_alone("noise.h5", "r+") as file:
        for name in [name for name in file["history"] if name.startswith("field_energy")]:
            del file["history"][name]
    Path("case.toml").write_text(sgmpi.open_result("noise.h5").attrs["case"])
    history = sgmpi.run("case.toml", "noise.h5", resume=True).history
    assert np.isnan(history.field_energy_mean).values.tolist() == [True] * 4 + [False] * 3
    np.testing.assert_allclose(
        history.field_energy_replicas[:, 4:], history.field_norm_replicas[:, 4:] ** 2 / 2
    )


def test_the_walls_work_is_counted_from_the_start_when_format_1_is_resumed():
    for path in (DATA / "format-1").glob("walls.*"):
        shutil.copy(path, ".")
    Path("case.toml").write_text(sgmpi.open_result("walls.h5").attrs["case"])
    resumed, afresh = sgmpi.run("case.toml", "walls.h5", resume=True), sgmpi.run("case.toml")
    assert np.isnan(resumed.history.work[:4]).all()
    np.testing.assert_allclose(resumed.history.work[4:], afresh.history.work[4:], atol=0.02)
