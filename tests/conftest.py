"""Fixtures that tests in every folder share."""

import os
import subprocess

import pytest
from support import eventually, require

from ukiyo.slurm.sandbox import start, stop


@pytest.fixture(scope="session")
def sandbox(tmp_path_factory):
    """The folder of a running SLURM sandbox. Each xdist worker starts its own, when a test first asks."""
    require("munged", "slurmctld", "slurmd", "sbatch")
    directory = tmp_path_factory.mktemp("sandbox")
    start(directory)
    yield directory
    stop(directory)


@pytest.fixture
def slurm(sandbox, monkeypatch):
    """The sandbox's folder, with SLURM_CONF set. The next test finds it whole, and its queue empty."""
    monkeypatch.setenv("SLURM_CONF", str(sandbox / "slurm.conf"))
    environment = dict(os.environ)  # before the test puts a fake squeue on PATH
    yield sandbox

    def queue_is_empty():
        subprocess.run(["scancel", f"--user={os.getuid()}"], env=environment, capture_output=True)
        return not subprocess.check_output(["squeue", "--noheader"], env=environment)

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", environment["PATH"])
        start(sandbox)  # brings back a stopped controller, or a node that was set down
    eventually(queue_is_empty)
