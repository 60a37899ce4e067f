"""Windows and macOS, as far as Linux can imitate them."""

import json
from pathlib import Path

import pytest
from helpers import case, script
from llvmlite import binding

import sgmpi
from sgmpi.cli import doctor
from sgmpi.particles.kernels.jit import cache_folder
from sgmpi.particles.kernels.machine import widest_vectors

# Libraries that know the system from `sys.platform` are imported first, since it still says Linux.
AS_ON_WINDOWS = """
import contextlib, io, json, locale, mmap, os, signal, sys, warnings
import psutil, subprocess
sys.modules.update(resource=None, fcntl=None, mpi4py=None, petsc4py=None)
del os.preadv, os.pread, os.getuid, os.posix_fallocate, os.sched_getaffinity
del signal.SIGUSR1, signal.SIGHUP, mmap.MAP_PRIVATE
assert locale.getencoding().lower() != "utf-8"
warnings.simplefilter("ignore", EncodingWarning)
warnings.filterwarnings("error", category=EncodingWarning, module="sgmpi")

import sgmpi
from sgmpi.analysis.reading import datasets, result_file
from sgmpi.cli import main
datasets._SMALL_BYTES = result_file._SMALL_BYTES = 0

def command(line):
    printed = io.TextIOWrapper(io.BytesIO(), "cp1252")
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        try:
            status = main(line.split())
        except SystemExit as end:
            status = end.code
    printed.seek(0)
    return status, printed.read()

found = {line: command(line) for line in sys.argv[1:]}
found["density"] = sgmpi.open_result("run.h5").profiles.density.values.tolist()
try:
    sgmpi.run("landau_linear")
except sgmpi.InputError as error:
    found["sgmpi.run"] = str(error)
print(json.dumps(found))
"""
NOT_UTF_8 = {
    "LC_ALL": "C",
    "PYTHONUTF8": "0",
    "PYTHONCOERCECLOCALE": "0",
    "PYTHONWARNDEFAULTENCODING": "1",
}


def test_windows_reads_results_and_is_pointed_to_wsl_for_the_rest(cli):
    of = case(title="Landau damping at ω = 1.4")
    Path("case.toml").write_text(of.toml, "utf-8")
    result = sgmpi.run(of, "run.h5")
    stats = "stats run.h5 --quantity field_norm --time 1 --json"
    working = [
        stats,
        "plot run.h5 -o figures",
        "export run.h5",
        "export run.h5 --format openpmd",
        "cases",
        "check case.toml",
        "--help",
    ]
    refused = ["case.toml", "paper", "bench", "doctor", "scaling case.toml"]
    found = json.loads(script(AS_ON_WINDOWS, *working, *refused, env=NOT_UTF_8)[0])

    for line in working:
        assert found[line][0] == 0, found[line]
    assert found[stats][1] == cli(*stats.split())
    assert found["density"] == result.profiles.density.values.tolist()
    assert list(Path("figures").glob("*.png")) and Path("run.profiles.csv").exists()
    for line in refused:
        status, printed = found[line]
        assert status == 2 and "WSL" in printed and "Traceback" not in printed, printed
    assert "WSL" in found["sgmpi.run"]
    assert not list(Path().glob("landau_linear*"))


def no_features():
    raise RuntimeError("failed to get host cpu features.")


@pytest.mark.parametrize("features", [binding.FeatureMap, no_features])
def test_a_processor_whose_features_llvm_does_not_list(features, monkeypatch):
    monkeypatch.setenv("SGMPI_CACHE", "cache")
    monkeypatch.setattr(binding, "get_host_cpu_features", features)
    monkeypatch.setattr(binding, "get_process_triple", lambda: "arm64-apple-darwin24.0.0")
    assert widest_vectors() == "NEON"
    assert doctor._vectors().state == "ok"
    assert cache_folder.__wrapped__().is_dir()
    monkeypatch.setattr(binding, "get_process_triple", lambda: "powerpc64le-unknown-linux-gnu")
    assert "no vectors" not in doctor._vectors().found


def test_an_old_x86_processor_is_still_told_that_it_is_slow(monkeypatch):
    monkeypatch.setattr(binding, "get_host_cpu_features", lambda: {"sse2": True, "avx2": False})
    monkeypatch.setattr(binding, "get_process_triple", lambda: "x86_64-unknown-linux-gnu")
    finding = doctor._vectors()
    assert finding.state == "missing" and "SSE2" in finding.found
