import ipaddress
import subprocess
from pathlib import Path

import psutil
import pytest
from support import eventually, require, ukiyo

from ukiyo.slurm.sandbox import SandboxError, start, stop
from ukiyo.slurm.sandbox_accounting import PACKAGES
from ukiyo.slurm.sandbox_files import Record


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    require("munged", "slurmctld", "slurmd", "sbatch", *PACKAGES)
    monkeypatch.chdir(tmp_path)


def output(*command):
    return subprocess.check_output(command, text=True).strip()


def submit(*options, script="true"):
    return output("sbatch", "--parsable", *options, "--wrap", script)


def refusal(*options):
    done = subprocess.run(["sbatch", *options, "--wrap", "true"], capture_output=True, text=True)
    assert done.returncode
    return done.stderr


def recorded(job, fields):
    return output("sacct", "-nPX", f"--jobs={job}", f"--format={fields}")


def daemons(directory):
    return {name: daemon.process() for name, daemon in Record.load(directory).daemons.items()}


def test_a_plain_job_runs_and_is_recorded(accounts):
    job = submit(script="exit 3")
    eventually(lambda: recorded(job, "account,state,exitcode") == "sandbox|FAILED|3:0")
    assert "Invalid account" in refusal("--account=nobody")


def test_the_cluster_answers_to_its_name(accounts):
    cluster = output("sacctmgr", "-nP", "show", "cluster", "format=cluster")
    job, name = submit(f"--clusters={cluster}", "--hold").split(";")
    assert name == cluster and job in output("squeue", f"--clusters={cluster}", "-ho", "%i")


def test_slurm_listens_on_loopback_only_and_the_database_on_no_port(accounts):
    listening = {
        name: [each.laddr.ip for each in process.net_connections() if each.status == psutil.CONN_LISTEN]
        for name, process in daemons(accounts).items()
    }
    assert listening["slurmdbd"] and not listening["mariadbd"]
    assert all(ipaddress.ip_address(address).is_loopback for each in listening.values() for address in each)


def test_the_limits_of_a_qos_are_enforced(accounts):
    output("sacctmgr", "-i", "modify", "qos", "normal", "set", "MaxSubmitJobs=1", "MaxWall=5", "Flags=DenyOnLimit")
    assert "QOSMaxWallDurationPerJobLimit" in refusal("--time=6")
    submit("--hold", "--time=5")
    assert "QOSMaxSubmitJobPerUserLimit" in refusal("--time=5")


def test_the_next_test_finds_no_limits(accounts):
    submit("--hold", "--time=6", "--array=1-2")


def test_accounting_holds_and_its_daemons_come_back_until_stop(tmp_path, monkeypatch):
    folder = tmp_path / ("long" * 30) / "50% a, #b"
    monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
    try:
        start(folder)
        held = submit("--hold")
        ukiyo("sandbox", "start", folder, "--accounting")
        output("sacctmgr", "-i", "add", "qos", "kept")
        for name in ("slurmdbd", "mariadbd"):
            daemons(folder)[name].kill()
            eventually(lambda name=name: not daemons(folder)[name])
            start(folder)
            assert "kept" in output("sacctmgr", "-nP", "show", "qos", "format=name")
        output("scontrol", "release", held)
        eventually(lambda: recorded(held, "state") == "COMPLETED")
        started = Record.load(folder).daemons.values()
    finally:
        stop(folder)
    assert not any(daemon.process() for daemon in started)
    assert not Record.load(folder).accounting


def test_missing_packages_are_named(monkeypatch):
    monkeypatch.setattr("shutil.which", lambda name, path: None if name.startswith(("maria", "slurmdbd")) else name)
    with pytest.raises(SandboxError, match="apt install slurmdbd mariadb-server-core`"):
        start(Path("folder"), accounting=True)
