"""AERO-Suite is not to be had, so small MPI programs stand in for it, in its layouts."""

import re
import sys

import numpy as np
import pytest
from support import require

from ukiyo import Campaign, InputError

STAND_IN = """\
#!{python}
import pathlib, sys
from mpi4py import MPI

assert MPI.COMM_WORLD.size == 3 and pathlib.Path(sys.argv[1]).exists() and pathlib.Path("../data").is_dir()
if sys.argv[0].endswith("aeros"):
    for node in {sensors}:
        rows = (f"{{t:.4E}} {{3 * node * t:.4E}} 0 {{4 * node * t:.4E}} 9 9 9" for t in [i / 1000 for i in range(101)])
        pathlib.Path(f"results.1/AGARD.disp.{{node}}").write_text("\\n".join([f"# node {{node}}", *rows, ""]))
"""
SENSORS = [197, 207, 222, 56, 61, 66, 352, 362, 377, 111, 116, 121]


def test_it_names_the_files_that_the_user_must_bring(tmp_path):
    with pytest.raises(InputError, match=r"agard\.unsteady"):
        Campaign.check(Campaign.new("aero", tmp_path))


def test_it_damages_each_strip_and_reads_600_lengths(tmp_path, monkeypatch):
    require("mpiexec")
    file = Campaign.new("aero", tmp_path)
    file.write_text(file.read_text().replace("ranks = 35", "ranks = 2"))
    for name in ("data", "sources", "references.0", "bin"):
        (tmp_path / name).mkdir()
    for name in ("agard.unsteady", "agard.fem.unsteady", "agard.fem.common"):
        (tmp_path / name).touch()
    panels = (f"LAYC   {i + 1}\n 1 6E6 7.5E6 0.3 8E5 0 0 4.6E-4 0.{i + 100}E+00 0.000\n" for i in range(100))
    (tmp_path / "agard.composite").write_text("".join(panels))
    for name in ("aerof", "aeros"):
        (tmp_path / "bin" / name).write_text(STAND_IN.format(python=sys.executable, sensors=SENSORS))
        (tmp_path / "bin" / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=":")

    assert Campaign.check(file, "local") == []
    run = Campaign.evaluate(file, {"damage_2": 1.5}, backend="local")

    np.testing.assert_allclose(run.observations, 5 * np.outer(SENSORS, np.arange(1, 51) / 500).ravel(), rtol=1e-4)
    deck = (run.directory / "simulations/agard.fem.composite").read_text()
    layers = np.loadtxt(re.findall(r"LAYC \d+\n(.*)", deck))
    log_a = 1.5 * np.sqrt(2 / (4 * np.pi**2 + 4)) * np.cos(2 * np.pi * (np.arange(10) + 0.5) / 10)
    left = np.repeat(1.1 - 1 / (1 + 9 * np.exp(log_a)), 10)
    np.testing.assert_allclose(layers[:, [1, 2, 4]], np.outer(left, [6e6, 7.5e6, 8e5]), rtol=1e-12)
    np.testing.assert_allclose(layers[:, 8], np.arange(100, 200) / 1000)
