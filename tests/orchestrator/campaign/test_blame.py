"""A failure is not always the point's fault. Outages, bad nodes and preemption must never steer the inversion."""

import os
import subprocess
import time
from contextlib import suppress
from itertools import pairwise

import pytest
from rig import HOLD, Rig, slurm_says
from support import eventually

from ukiyo import Campaign, InputError, Paused
from ukiyo.campaign import retries
from ukiyo.store import nodes

ON_SLURM = 'output_wait = "1s"\nbackend = "{}"\n'
PREEMPTING = {
    "PreemptType": "preempt/partition_prio",
    "PreemptMode": "CANCEL",
    "PartitionName": ["debug Nodes=ALL Default=YES GraceTime=600", "urgent Nodes=ALL PriorityTier=2"],
}


@pytest.fixture
def short_delays(monkeypatch):
    monkeypatch.setattr(retries, "_DELAYS", (0.5, 1.5, 3.0))


def waits_of(rig, run):
    attempts = [row for row in rig.status()["runs"] if f"{row['iteration']}.{row['member']}" == run]
    return [later["staged"] - earlier["ended"] for earlier, later in pairwise(attempts)]


def test_runs_that_fail_together_wait_longer_each_time(tmp_path, short_delays):
    rig = Rig(tmp_path, "[[ $run.$attempt != 2.*.[12] ]] || { sleep 0.2; exit 1; }", "workers = 5")
    rig.run()
    rig.assert_undisturbed()
    assert max(waits_of(rig, f"2.{member}")[0] for member in range(5)) >= 0.5
    assert max(waits_of(rig, f"2.{member}")[1] for member in range(5)) >= 1.5


def test_the_default_retries_outlast_an_outage_of_a_minute():
    assert sum(retries._DELAYS[:2]) > 60 and sorted(retries._DELAYS) == list(retries._DELAYS)


@pytest.mark.parametrize("hook", ["[ $run != 2.3 ] || exit 1", "exit 1"])
def test_a_lone_failure_and_a_solver_that_has_never_worked_are_not_waited_for(tmp_path, hook):
    rig = Rig(tmp_path, hook)
    with suppress(Paused):
        rig.run()
    assert "outage, so" not in (rig.directory / "campaign.log").read_text() and max(rig.ledger("start").values()) == 3


def test_an_outage_that_outlasts_the_retries_leaves_no_trace_in_the_posterior(tmp_path, short_delays):
    """The step is halved, those runs succeed, and so the first ones are tried once more."""
    rig = Rig(tmp_path, "[[ $run.$attempt != 2.[0-4].[12] ]] || exit 1", "workers = 5\nretries = 1")
    assert rig.run().runs == 10
    assert rig.ledger("finish")["2.5"] == 1
    rig.assert_undisturbed()
    (rig.directory / "checkpoints/002.h5").unlink()
    rig.assert_undisturbed()


def test_runs_that_find_every_licence_taken_get_one_when_the_others_end(tmp_path, short_delays):
    waiter = 'sleep 1; [ $attempt != 3 ] || touch "$folder/go"; [ $attempt -gt 3 ] || exit 1'
    rig = Rig(tmp_path, f"case $run in 1.[012]) {HOLD}; sleep 3;; *) {waiter};; esac", "workers = 5", iterations=1)
    rig.run()
    rig.assert_undisturbed()


def test_points_that_fail_together_while_the_site_works_are_worked_around(tmp_path, short_delays):
    rig = Rig(tmp_path, "[[ $run != 2.[0-4] ]] || exit 1", "workers = 5\nretries = 1")
    rig.run()
    assert "halved" in rig.status()["history"][1]["notes"][0] and rig.ledger("start")["2.0"] == 3


@pytest.mark.parametrize(
    ("failure", "signs"),
    [("exit 75", "statuses = [75]"), ("echo No LICENSE left; seq 5000; exit 0", 'patterns = "no licen[cs]e"')],
)
def test_a_marked_outage_costs_no_retry(tmp_path, short_delays, failure, signs):
    hook = f"[[ $run.$attempt != 1.0.[12] ]] || {{ {failure}; }}"
    rig = Rig(tmp_path, hook, f"retries = 0\n[execution.outage]\n{signs}", iterations=1)
    rig.run()
    rig.assert_undisturbed()
    first, second = waits_of(rig, "1.0")
    assert rig.causes() == [("1.0", "outage")] * 2 and first >= 0.5 and second >= 1.5


def test_a_marked_outage_that_does_not_end_pauses_and_blames_no_point(tmp_path, short_delays):
    rig = Rig(tmp_path, "[ $run != 1.3 ] || exit 75", '[execution.outage]\nstatuses = [75]\nwait = "1s"', iterations=1)
    with pytest.raises(Paused, match=r"longer than execution\.outage\.wait"):
        rig.run()
    rig.hook("")
    rig.run()
    rig.assert_undisturbed()


def test_a_detached_campaign_waits_out_an_outage(slurm, tmp_path):
    execution = ON_SLURM.format("slurm") + "retries = 0\n[execution.outage]\nstatuses = [75]"
    rig = Rig(tmp_path, "[ $attempt != 1 ] || exit 75", execution, iterations=1)
    Campaign.create(rig.file).detach()
    eventually(lambda: rig.status()["state"] != "running", 120)
    rig.assert_undisturbed()
    assert min(waits_of(rig, "1.0")) >= 5


@pytest.mark.parametrize(
    ("signs", "message"),
    [
        ("statuses = [0]", r"statuses\[1\] must be at least 1"),
        ('patterns = ["licence ("]', r"patterns\[1\] is not a regular expression"),
        ('patterns = ["licence|"]', r"patterns\[1\] has 'licence\|', which matches every log"),
    ],
)
def test_bad_signs_of_an_outage_are_refused_by_name(tmp_path, signs, message):
    with pytest.raises(InputError, match=r"campaign\.toml: execution\.outage\." + message):
        Campaign.check(Rig(tmp_path, execution=f"[execution.outage]\n{signs}").file)


@pytest.mark.parametrize("backend", ["slurm", "slurm-pool"])
def test_a_broken_node_is_left_named_and_avoided(slurm, tmp_path, backend):
    execution = ON_SLURM.format(backend) + "retries = 1\n" + "workers = 2" * ("pool" in backend)
    rig = Rig(tmp_path, "[ $SLURMD_NODENAME != n1 ] || exit 1", execution)
    rig.run()
    rig.assert_undisturbed()
    status = rig.status()
    assert {run["nodes"] for run in status["runs"] if run["iteration"] == 2 or run["attempt"] == 2} == {"n2"}
    assert "node n1 may be broken" in status["warnings"][0]
    assert "node n1 may be broken" in (rig.directory / "campaign.log").read_text()


def test_setup_that_fails_on_one_node_only_does_not_pause(slurm, tmp_path):
    execution = ON_SLURM.format("slurm") + '[execution.slurm]\nsetup = "test $SLURMD_NODENAME != n1"'
    rig = Rig(tmp_path, "", execution, iterations=1)
    rig.run()
    rig.assert_undisturbed()
    assert {cause for _, cause in rig.causes()} == {"setup"}


def test_a_retry_returns_to_its_node_where_the_user_has_excluded_the_others(slurm, tmp_path):
    execution = ON_SLURM.format("slurm") + '[execution.slurm]\ndirectives = ["--exclude=n2"]'
    rig = Rig(tmp_path, "[ $run.$attempt != 1.1.1 ] || exit 1", execution, iterations=1)
    rig.run()
    rig.assert_undisturbed()
    assert {run["nodes"] for run in rig.status()["runs"]} == {"n1"}


@pytest.mark.parametrize("hostlist", ["n1", "a[08-10,12],b1", "rack[1-2]n[9-10]", "x.y-z,x[001-003]"])
def test_host_lists_are_expanded_as_slurm_expands_them(slurm, hostlist):
    assert list(nodes.expand(hostlist)) == slurm_says("scontrol", "show", "hostnames", hostlist).split()


@pytest.mark.parametrize(
    ("history", "broken"),
    [
        ("0:a:fail 1:a:fail 0:b:done 1:b:done", {"a": 2}),
        ("0:a:fail 0:b:done", {}),  # once may be chance
        ("0:a:fail 1:a:fail 0:b:fail 1:b:fail", {}),  # the points are bad
        ("0:a:fail 1:a:fail 0:b:fail 1:b:fail 0:a:done 1:a:done", {}),  # an outage
        ("0:a:fail 1:a:fail 0:b:done 1:b:done 2:a:done", {}),  # repaired
    ],
)
def test_a_node_is_blamed_only_for_runs_that_then_succeed_elsewhere(history, broken):
    runs = []
    for order, (member, node, end) in enumerate(entry.split(":") for entry in history.split()):
        verdict = {"state": "done", "cause": None} if end == "done" else {"state": "failed", "cause": "solver_error"}
        runs.append({"iteration": 1, "member": member, "nodes": node, "ended": time.time() + order, "saved": False})
        runs[-1] |= verdict
    assert nodes.broken(runs) == broken


@pytest.mark.parametrize("status", [1, 0])
def test_a_job_that_ends_within_its_grace_time_was_preempted(site, tmp_path, status):
    """SLURM signals only the step, and calls the job FAILED or COMPLETED."""
    site(PREEMPTING)
    hook = f"[ $run.$attempt != 1.0.1 ] || {{ trap 'exit {status}' TERM; touch \"$folder/up\"; {HOLD}; }}"
    rig = Rig(tmp_path, hook, ON_SLURM.format("slurm") + "retries = 0", 1, 'command = "srun bash deck.sh"')
    with rig.spawn() as driver:
        eventually(lambda: (tmp_path / "up").exists() and slurm_says("squeue", "-h", "-r", "-o", "%T") == "RUNNING")
        slurm_says("sbatch", "-p", "urgent", "-N2", "--exclusive", "-o", os.devnull, "--wrap", "true")
        assert driver.wait() == 0, driver.stdout.read()
    rig.assert_undisturbed()
    assert rig.causes() == [("1.0", "preemption")]


def test_a_preempted_worker_takes_no_further_run(site, tmp_path):
    site(PREEMPTING)
    rig = Rig(
        tmp_path, HOLD, ON_SLURM.format("slurm-pool") + "workers = 1\nretries = 0", 1, 'command = "srun bash deck.sh"'
    )
    with rig.spawn() as driver:
        rig.await_starts(1)
        slurm_says("sbatch", "-p", "urgent", "-N2", "--exclusive", "-o", os.devnull, "--wrap", "true")
        eventually(rig.causes)
        rig.go()
        assert driver.wait() == 0, driver.stdout.read()
    rig.assert_undisturbed()
    assert [cause for _, cause in rig.causes()] == ["preemption"]
    runs = rig.status()["runs"]
    [preempted] = {run["job_id"] for run in runs if run["cause"]}
    assert sum(run["job_id"] == preempted for run in runs) <= 2  # one may start before the queue shows the preemption


@pytest.mark.parametrize("backend", ["slurm", "slurm-pool"])
def test_time_spent_suspended_is_no_stall_and_costs_nothing(slurm, tmp_path, backend):
    hook = "[ $run != 1.4 ] || for step in 1 2; do for i in {1..15}; do sleep 0.2; done; echo $step; done"
    rig = Rig(tmp_path, hook, ON_SLURM.format(backend) + 'stall = "6s"\n' + "workers = 1" * ("pool" in backend), 1)
    with rig.spawn() as driver:
        job = rig.running("1.4")["job_id"]
        subprocess.run(["scontrol", "suspend", job], check=True)
        time.sleep(15)
        subprocess.run(["scontrol", "resume", job], check=True)
        assert driver.wait() == 0
    run = rig.status()["runs"][4]
    assert rig.causes() == [] and run["ended"] - run["started"] - 3600 * run["core_hours"] > 10


def test_a_run_that_is_cancelled_after_a_pause_stays_cancelled_until_it_is_retried(tmp_path):
    rig = Rig(tmp_path, "[[ $run != 1.[03] ]] || exit 1", 'on_failure = "pause"\nretries = 0', iterations=1)
    with pytest.raises(Paused):
        rig.run()
    for member in (0, 3):
        Campaign(rig.directory).cancel((1, member))
    rig.hook("")
    for _ in range(2):  # no iteration can do without its first centre
        with pytest.raises(Paused, match=r"ukiyo retry DIR 1\.0"):
            rig.run()
    Campaign(rig.directory).retry((1, 0))
    rig.run()
    assert (rig.ledger("start")["1.0"], rig.ledger("start")["1.3"]) == (2, 1)
    rig.assert_undisturbed(exactly=False)
