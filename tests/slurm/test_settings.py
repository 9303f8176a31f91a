import subprocess

import pytest
from support import eventually, require, ukiyo

from ukiyo.slurm.sandbox import start, stop


@pytest.fixture
def folder(tmp_path, monkeypatch):
    require("munged", "slurmctld", "slurmd", "sbatch")
    monkeypatch.setenv("SLURM_CONF", str(tmp_path / "slurm.conf"))
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    stop(tmp_path)


def output(*command):
    return subprocess.check_output(command, text=True).strip()


def partitions():
    return sorted(output("sinfo", "-ho", "%P %l").splitlines())


def test_the_command_sets_keys_and_adds_partitions(folder):
    settings = [
        "MaxArraySize=5",
        "PartitionName=short Nodes=ALL MaxTime=1",
        "PartitionName=long Nodes=n2",
        "CommunicationParameters=NoAddrCache",
    ]
    ukiyo("sandbox", "start", folder, *(f"--set={each}" for each in settings))
    assert partitions() == ["debug* infinite", "long infinite", "short 1:00"]
    configuration = " ".join(output("scontrol", "show", "config").split())
    assert "MaxArraySize = 5 " in configuration and "NoCtldInAddrAny,NoInAddrAny,NoAddrCache" in configuration


def test_a_list_redefines_the_partitions_it_names_and_a_string_replaces_all(folder):
    start(folder, {"PartitionName": ["debug Nodes=ALL Default=YES MaxTime=2", "short Nodes=ALL MaxTime=1"]})
    assert partitions() == ["debug* 2:00", "short 1:00"]
    start(folder, {"PartitionName": "only Nodes=ALL Default=YES"})
    assert partitions() == ["only* infinite"]


@pytest.mark.parametrize(
    ("settings", "cure"),
    [
        (["MaxArraySize"], "write KEY=VALUE"),
        (["=5"], "give one key"),
        (["KillWait=1", "KillWait=2"], "give it one"),
        (["PartitionName= Nodes=ALL"], "names no partition"),
        (["Nonsense=1"], "`man slurm.conf`: Nonsense=1"),
    ],
)
def test_a_bad_setting_is_refused_with_its_cure(folder, settings, cure):
    done = ukiyo("sandbox", "start", folder, *(f"--set={each}" for each in settings), expect=None)
    assert done.returncode and not done.stdout and cure in " ".join(done.stderr.split())


def test_an_urgent_partition_preempts_after_the_grace_time(site, tmp_path):
    tiers = ["debug Nodes=ALL Default=YES GraceTime=1", "urgent Nodes=ALL PriorityTier=2"]
    site({"PreemptType": "preempt/partition_prio", "PreemptMode": "CANCEL", "PartitionName": tiers})
    log = tmp_path / "log"
    job = output("sbatch", "--parsable", f"--output={log}", "--wrap", "sleep 60")
    eventually(log.exists)
    output("sbatch", "--partition=urgent", "--nodes=2", "--exclusive", "--output=/dev/null", "--wrap", "true")
    eventually(lambda: output("squeue", "-h", "--states=all", "-o", "%T", f"--jobs={job}") == "PREEMPTED")
