import ipaddress
import json
import os
import shlex
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from support import eventually, require

from ukiyo.slurm.sandbox import SandboxError, start, stop, stop_controller

PYTHON = shlex.quote(sys.executable)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    require("munged", "slurmctld", "slurmd", "sbatch")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A place for a sandbox of the test's own, too long for a socket and awkward for slurm.conf."""
    directory = tmp_path / ("long" * 30) / "50% a, #b"
    monkeypatch.setenv("SLURM_CONF", str(directory / "slurm.conf"))
    yield directory
    stop(directory)


def output(*command):
    return subprocess.check_output(command, text=True).strip()


def submit(script, *options):
    return output("sbatch", "--parsable", *options, "--wrap", script)


def state(job):
    return output("squeue", "--noheader", "--states=all", "--format=%T", f"--jobs={job}")


def written(name):
    return eventually(lambda: Path(name).exists() and Path(name).read_text().strip())


def record(directory):
    return json.loads((directory / "sandbox.json").read_text())


def pids(directory):
    return {name: daemon["pid"] for name, daemon in record(directory)["daemons"].items()}


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_two_idle_nodes_of_eight_cpus_form_the_default_partition(slurm):
    assert output("sinfo", "-hNo", "%N %c %P %T").splitlines() == ["n1 8 debug* idle", "n2 8 debug* idle"]


def test_the_daemons_listen_on_loopback_only(slurm):
    sockets = [each for pid in pids(slurm).values() for each in psutil.Process(pid).net_connections()]
    addresses = [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN]
    assert len(addresses) == 3
    assert all(ipaddress.ip_address(address).is_loopback for address in addresses)


def test_starting_again_changes_nothing(slurm):
    before = pids(slurm)
    assert start(slurm) == slurm / "slurm.conf"
    assert pids(slurm) == before


def test_sixteen_jobs_without_a_memory_request_run_at_once(slurm):
    job = submit("sleep 60", "--array=1-16")
    eventually(lambda: state(job).split() == ["RUNNING"] * 16, seconds=20)


def test_only_a_job_that_exceeds_its_memory_request_is_killed(slurm):
    hog = f"{PYTHON} -c 'import time; held = b\"x\" * (150 << 20); time.sleep(%d)'"
    over, within, unlimited = submit(hog % 60, "--mem=50M"), submit(hog % 2, "--mem=1G"), submit(hog % 2)
    eventually(lambda: not output("squeue", "--noheader"), seconds=30)
    assert "Exceeded job memory limit" in written(f"slurm-{over}.out")
    assert state(over) in ("FAILED", "CANCELLED")
    assert state(within) == state(unlimited) == "COMPLETED"


def test_two_programs_on_two_nodes_share_one_mpi_world(folder):
    require("mpiexec")
    start(folder)
    Path("rank.py").write_text(
        "import os, sys\n"
        "from mpi4py import MPI\n"
        "everyone = MPI.COMM_WORLD.gather(sys.argv[1] + '@' + os.environ['SLURMD_NODENAME'])\n"
        "if everyone: print(*everyone)\n"
    )
    Path("programs").write_text(f"0 {PYTHON} rank.py fluid\n1 {PYTHON} rank.py solid\n")
    job = submit("srun --mpi=pmi2 --multi-prog programs", "--nodes=2", "--output=world")
    eventually(lambda: state(job) in ("COMPLETED", "FAILED"))
    assert written("world") == "fluid@n1 solid@n2"


def test_pmix_starts_on_two_nodes_and_gives_open_mpi_one_world(folder, monkeypatch):
    require("ompi_info")
    start(folder)
    output("srun", "--mpi=pmix", "--nodes=2", "true")
    monkeypatch.setenv("MPI4PY_LIBMPI", "libmpi.so.40")
    monkeypatch.setenv("OMPI_MCA_btl", "self,vader")  # its TCP transport would listen on every address
    code = "from mpi4py import MPI; print(MPI.get_vendor()[0], MPI.COMM_WORLD.allreduce(1))"
    world = output("srun", "--mpi=pmix", "--nodes=1", "--ntasks=2", sys.executable, "-c", code)
    assert world.splitlines() == ["Open MPI 2"] * 2


def test_two_sandboxes_number_their_jobs_differently(sandbox, folder):
    start(folder)
    assert int(submit("true", "--hold")) == record(folder)["first_job"] != record(sandbox)["first_job"]


def test_a_job_can_submit_a_job(slurm):
    submit("sbatch --output=inner --wrap 'echo hello'")
    assert written("inner") == "hello"


def test_a_wrong_partition_is_rejected_at_submission(slurm):
    result = subprocess.run(["sbatch", "-p", "nowhere", "--wrap", "true"], capture_output=True, text=True)
    assert result.returncode and "invalid partition" in result.stderr


def test_a_node_set_down_fails_its_job_and_stays_down_until_the_next_start(slurm):
    job = submit("echo up; sleep 60", "--nodelist=n2", "--no-requeue", "--output=log")
    written("log")
    output("scontrol", "update", "nodename=n2", "state=down", "reason=test")
    eventually(lambda: state(job) == "NODE_FAIL" and "NODE FAILURE" in written("log"))
    assert output("sinfo", "-hn", "n2", "-o", "%T") == "down"
    start(slurm)
    assert output("sinfo", "-hn", "n2", "-o", "%T") == "idle"


def test_an_outage_fails_clients_quickly_and_keeps_the_queue_and_settings(folder):
    start(folder, {"MaxArraySize": "5", "killwait": "3"})
    running, held = submit("echo up; sleep 60", "--output=log"), submit("true", "--hold")
    written("log")
    stop_controller(folder)
    began = time.monotonic()
    assert "Unable to contact" in subprocess.run(["squeue"], capture_output=True, text=True).stderr
    assert time.monotonic() - began < 8

    node = pids(folder)["n2"]
    os.kill(node, signal.SIGKILL)
    eventually(lambda: not alive(node))
    start(folder)
    assert (state(running), state(held)) == ("RUNNING", "PENDING")
    configuration = " ".join(output("scontrol", "show", "config").split())
    assert "MaxArraySize = 5 " in configuration and "KillWait = 3 " in configuration


def test_a_bad_setting_is_reported_and_leaves_things_as_they_were(folder):
    with pytest.raises(SandboxError, match=r"(?s)slurmctld exited.*Nonsense"):
        start(folder, {"Nonsense": "1"})
    assert not any(map(alive, pids(folder).values()))

    start(folder)
    held = submit("true", "--hold")
    with pytest.raises(SandboxError, match="Nonsense"):
        start(folder, {"Nonsense": "1"})
    assert state(held) == "PENDING"


@pytest.mark.parametrize("outage", [False, True])
def test_stop_ends_all_of_its_own_processes_and_no_others(sandbox, folder, outage):
    start(folder)
    submit("(setsid sleep 60 & echo $! > escaped); echo $$ $PPID > job; sleep 60")
    own = [*map(int, written("job").split()), int(written("escaped")), *pids(folder).values()]
    link = Path(record(folder)["link"])
    if outage:
        stop_controller(folder)
    stop(folder)
    stop(folder)
    assert not any(map(alive, own)) and not link.is_symlink()
    assert all(map(alive, pids(sandbox).values()))


def test_stop_spares_a_process_that_was_given_a_recorded_pid(sandbox, tmp_path):
    with subprocess.Popen(["sleep", "60"]) as stranger:
        stale = record(sandbox)["daemons"]["slurmctld"] | {"pid": stranger.pid}
        Path("sandbox.json").write_text(json.dumps({"daemons": {"slurmctld": stale}}))
        stop(tmp_path)
        assert stranger.poll() is None
        stranger.kill()


def test_the_daemons_outlive_a_caller_without_sbin_and_hold_none_of_its_pipes(folder):
    code = "import pathlib, sys, ukiyo.slurm.sandbox as sandbox; sandbox.start(pathlib.Path(sys.argv[1]))"
    command = [sys.executable, "-c", code, folder]
    subprocess.run(command, env={"PATH": "/usr/bin:/bin"}, capture_output=True, timeout=60, check=True)
    assert output("sinfo", "-ho", "%D %T") == "2 idle"


def test_missing_packages_are_named(folder, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda name, path: None if name in ("munged", "sinfo") else name)
    with pytest.raises(SandboxError, match="apt install munge slurm-client"):
        start(folder)


def test_a_host_name_that_points_off_loopback_is_refused(folder, monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: [(0, 0, 0, "", ("203.0.113.1", 0))])
    with pytest.raises(SandboxError, match="/etc/hosts"):
        start(folder)


def test_a_setting_cannot_span_lines(folder):
    with pytest.raises(SandboxError, match="one line"):
        start(folder, {"MinJobAge": "2\nKillWait=9"})


def test_someone_elses_slurm_conf_is_left_alone(tmp_path):
    Path("slurm.conf").write_text("mine")
    with pytest.raises(SandboxError, match="choose an empty folder"):
        start(tmp_path)
    stop(tmp_path)
    assert Path("slurm.conf").read_text() == "mine"
