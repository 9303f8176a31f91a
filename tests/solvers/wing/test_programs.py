"""`ukiyo-wing` as users start it, on the tiny size."""

import json
import shutil
import subprocess
import sysconfig

import numpy as np
import pytest
from support import require

SCRIPTS = sysconfig.get_path("scripts")
WING = f"{SCRIPTS}/ukiyo-wing"
DECK = 'size = "tiny"\nend_time = 0.02\n'


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    require("mpiexec")
    (folder := tmp_path_factory.mktemp("steady")).joinpath("wing.in").write_text(DECK)
    subprocess.run([WING, "steady", "wing.in"], cwd=folder, check=True)
    return folder


def couple(steady, folder, deck=DECK, ranks=1):
    shutil.copytree(steady, folder, dirs_exist_ok=True)
    (folder / "wing.in").write_text(deck)
    programs = ["-n", str(ranks), WING, "fluid", "wing.in", ":", "-n", "1", WING, "structure", "wing.in"]
    mpiexec = shutil.which("mpiexec", path=SCRIPTS) or "mpiexec"
    done = subprocess.run([mpiexec, *programs], cwd=folder, capture_output=True, text=True, timeout=200)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def tip(folder):
    return np.loadtxt(folder / "results/disp.12")


def test_the_wing_bends_up_alike_on_one_and_two_fluid_ranks_and_more_when_damaged(steady, tmp_path):
    couple(steady, tmp_path / "one", DECK + "vtk_interval = 0.01")
    couple(steady, tmp_path / "two", ranks=2)
    couple(steady, tmp_path / "damaged", DECK + "damage = [0.5]")
    one = tip(tmp_path / "one")
    assert (tmp_path / "one/results/disp.12").read_text().startswith("# node 12\n")
    np.testing.assert_allclose(one[:, 0], np.arange(11) * 0.002)
    np.testing.assert_allclose(tip(tmp_path / "two"), one, atol=1e-8)
    inboard = [np.loadtxt(tmp_path / name / "results/disp.5")[-1, 3] for name in ("one", "damaged")]
    assert 0.5 < inboard[0] < inboard[1] / 1.1

    image = (tmp_path / "one/results/wing.000020.vtk").read_bytes()
    moved = np.frombuffer(image.partition(b"VECTORS displacement float\n")[2][:-1], ">f4").reshape(-1, 3)
    assert np.abs(moved - one[5, 1:]).sum(axis=1).min() < 1e-5
    assert b"SCALARS mach" in (tmp_path / "one/results/flow.000020.vtk").read_bytes()


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("mahc = 1", 2, "did you mean mach?"),
        ("damage = [1.5]", 2, "damage should be less than 1"),
        ("dt = 3e-4", 2, "whole number of steps"),
        ("mach = 0.8", 2, "flow of another grid or free stream"),  # only the fluid can know
        ("wing_density = 1e-12\ndamage = [0.999999]", 1, "wing.in: "),
    ],
)
def test_an_error_on_any_rank_ends_them_all_with_a_message(steady, tmp_path, line, status, message):
    done = couple(steady, tmp_path, DECK + line)
    assert done.returncode == status and message in done.stderr


def test_one_program_alone_says_how_to_start_both(steady):
    done = subprocess.run([WING, "fluid", "wing.in"], cwd=steady, capture_output=True, text=True)
    assert done.returncode == 2 and "mpiexec -n 2 ukiyo-wing fluid" in done.stderr


def test_modes_prints_the_frequencies():
    frequencies = json.loads(subprocess.check_output([WING, "modes", "--json"]))["frequencies"]
    np.testing.assert_allclose(frequencies[:4], [9.83, 39.7, 50.0, 97.1], rtol=0.05)
