"""`programs`: real mpi4py programs in one world."""

import sys
import sysconfig

import psutil
import pytest
from rig import Rig
from support import require

from ukiyo import Campaign, InputError, Paused

PROGRAM = """\
import os, subprocess, sys
from mpi4py import MPI

world = MPI.COMM_WORLD.gather((sys.argv[1], os.environ.get("SLURMD_NODENAME")))
if world:
    print("roles", *[role for role, _ in world], "nodes", len({node for _, node in world}), flush=True)
    subprocess.run(["bash", "deck.sh"], check=True)
MPI.COMM_WORLD.Barrier()
"""


def coupled(folder, execution, solid=f"{sys.executable} program.py 'the solid'"):
    require("mpiexec")
    fluid = f'{{ command = "{sys.executable} program.py fluid", ranks = 2 }}'
    model = f'copy = ["program.py"]\nprograms = [{fluid}, {{ command = "{solid}" }}]'
    rig = Rig(folder, execution=execution, iterations=1, model=model)
    (folder / "program.py").write_text(PROGRAM)
    return rig


@pytest.mark.parametrize(("backend", "nodes"), [("local", 1), ("slurm", 2), ("slurm-pool", 2)])
def test_two_programs_share_one_world(tmp_path, request, backend, nodes):
    if backend != "local":
        request.getfixturevalue("slurm")
    rig = coupled(tmp_path, f'backend = "{backend}"\nworkers = 2\n[execution.slurm]\nnodes = 2')
    rig.run()
    rig.assert_undisturbed()
    logs = [log.read_text() for log in rig.directory.glob("iterations/*/*/ukiyo.log")]
    assert len(logs) == 5 and all(f"roles fluid fluid the solid nodes {nodes}" in log for log in logs)
    run = rig.status()["runs"][0]
    assert run["core_hours"] == pytest.approx(3 * (run["ended"] - run["started"]) / 3600)


@pytest.mark.parametrize("launcher", ["mpiexec -prepend-rank", "mpiexec -prepend-rank {{ programs }} # {{ ranks }}"])
def test_the_users_launcher_line_is_used(tmp_path, launcher, monkeypatch):
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=":")  # ahead of any other MPI's mpiexec
    run = Campaign.evaluate(coupled(tmp_path, f'launcher = "{launcher}"').file)
    assert "[0] roles" in (run.directory / "ukiyo.log").read_text()


def test_a_misspelt_launcher_placeholder_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"execution\.launcher has \{\{ program \}\}"):
        Campaign.check(coupled(tmp_path, 'launcher = "mpiexec {{ program }}"').file)


@pytest.mark.parametrize("backend", ["local", "slurm"])
def test_when_one_program_dies_its_partner_does_not_hang(tmp_path, request, backend):
    if backend != "local":
        request.getfixturevalue("slurm")
    rig = coupled(tmp_path, f'backend = "{backend}"', solid="sleep 1; exit 4")
    with pytest.raises(Paused, match="solver_error"):
        Campaign.evaluate(rig.file)
    assert not [p for p in psutil.process_iter(["cwd"]) if str(tmp_path) in (p.info["cwd"] or "")]
