"""Hours of work need not die with a job: the solver gets time to save them, and its retry goes on from there."""

import subprocess

import pytest
from rig import Rig, queued
from support import eventually

from ukiyo import Campaign, InputError, Paused

# Run 1.1 needs $steps steps of 0.2 s. On the signal it takes a second to save its count, and exits with 0.
STEPPER = """
if [ $run = 1.1 ]; then
    trap 'told=yes' {signal}
    step=0
    [ "$UKIYO_RESTARTED" ] && step=$(cat state/restart)
    while [ $step -lt {steps} ]; do
        sleep 0.2; step=$((step + 1)); echo $step >>history
        [ "$told" ] && {{ sleep 1; mkdir -p state; echo $step >state/restart; exit 0; }}
    done
fi
"""
RESTART = '[execution.restart]\nfiles = "state"\nkeep = ["hist*"]\ngrace = "4s"\nsignal = "{signal}"\n'


def history(rig):
    return [int(step) for step in sorted(rig.directory.glob("iterations/001/member-001-*/history"))[-1].open()]


@pytest.mark.parametrize(
    ("backend", "signal", "model"),
    [
        ("local", "TERM", 'command = "bash deck.sh"'),
        ("slurm", "TERM", 'programs = [{ command = "bash deck.sh" }]'),
        ("slurm --detach", "USR1", 'programs = [{ command = "bash deck.sh" }]'),
        ("slurm-pool", "USR1", 'command = "bash deck.sh"'),
    ],
)
def test_a_run_that_needs_three_time_limits_finishes_from_its_restart_files(tmp_path, request, backend, signal, model):
    if backend != "local":
        request.getfixturevalue("slurm")
    limits = 'timeout = "7s"\nmax_timeout = "7s"\nslurm = { walltime = "7s", max_walltime = "7s" }'
    execution = f"retries = 0\nworkers = {2 if 'pool' in backend else 5}\n{limits}\n{RESTART.format(signal=signal)}"
    rig = Rig(tmp_path, STEPPER.format(signal=signal, steps=50), execution, iterations=1, model=model)
    assert rig.spawn("--backend", *backend.split()).wait() == 0
    eventually(lambda: rig.status()["state"] != "running", 180)
    rig.assert_undisturbed()
    assert history(rig) == list(range(1, 51))  # no step was lost, and none was taken twice
    assert len(rig.causes()) >= 2 and set(rig.causes()) == {("1.1", "timeout")}
    assert backend == "slurm-pool" or rig.status()["core_hours_wasted"] == 0


@pytest.mark.parametrize("blow", ["scancel", "scontrol requeue"])
def test_the_solver_gets_the_whole_of_slurms_grace_and_one_signal(site, tmp_path, blow):
    site({"KillWait": "30"})
    save = "echo told >>log; for i in {1..16}; do sleep 0.5; echo part >>log; done; exit 1"
    first = f"trap '{save}' TERM; touch \"$folder/up\"; while :; do sleep 0.2; done"
    hook = f'case $run.$attempt in 1.1.1) {first};; 1.1.2) cp "$UKIYO_PREVIOUS/log" "$folder/found";; esac'
    rig = Rig(tmp_path, hook, 'backend = "slurm"\nslurm.directives = ["--requeue"]', iterations=1)
    with rig.spawn() as driver:
        eventually((tmp_path / "up").exists)
        subprocess.run([*blow.split(), rig.running("1.1")["job_id"]], check=True)
        assert driver.wait() == 0
    assert (tmp_path / "found").read_text().split() == ["told"] + ["part"] * 16 and not queued()


def interrupted(folder, cases, restart=""):
    """Run 1.1 does as `cases` say for each attempt, and notes what it was given."""
    hook = f'[ $run != 1.1 ] || {{ echo $(cat restart) >>"$folder/given"; case $attempt in {cases} esac; }}'
    execution = f'retries = 1\n[execution.outage]\nstatuses = [75]\n[execution.restart]\nfiles = "restart"\n{restart}'
    return Rig(folder, "save() { sleep 0.05; echo $1 >restart; exit 75; }\n" + hook, execution, iterations=1)


def given(rig):
    return (rig.folder / "given").read_text().splitlines()


def test_restart_files_on_which_the_solver_fails_give_way_to_the_ones_before(tmp_path):
    rig = interrupted(tmp_path, "1) save sound;; 2) save damaged;; 3) exit 1;;")
    rig.run()
    rig.assert_undisturbed()
    assert given(rig) == ["", "sound", "damaged", "sound"]


def test_restarts_have_a_limit_after_which_resume_goes_on_and_retry_starts_afresh(tmp_path):
    rig = interrupted(tmp_path, "[1-4]) save $attempt;;", "max_restarts = 1")
    for _ in range(2):
        with pytest.raises(Paused, match="max_restarts"):
            rig.run()
    Campaign(rig.directory).retry((1, 1))
    rig.run()
    assert given(rig) == ["", "1", "2", "3", ""]


def test_a_run_that_saves_nothing_new_gets_more_time_as_any_other(tmp_path):
    execution = 'timeout = "1s"\nretries = 1\n[execution.restart]\nfiles = "deck.sh"'
    rig = Rig(tmp_path, "[ $run != 1.1 ] || sleep 600", execution, iterations=1)
    rig.run()
    assert [run["saved"] for run in rig.status()["runs"] if run["cause"]] == [False, False]
    assert '"seconds": 2.0' in (rig.directory / "iterations/001/member-001-attempt-2/.ukiyo/request.json").read_text()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "files is missing"),
        ('files = "../other"', "files.* must be a relative path"),
        ('files = "a"\nsignal = "KILL"', "signal cannot be 'KILL'"),
        ('files = "a"\ngrace = "2m"', "grace is 120 s, which leaves nothing"),
    ],
)
def test_a_bad_restart_key_is_refused_by_name(tmp_path, keys, message):
    with pytest.raises(InputError, match=r"campaign\.toml: execution\.restart\." + message):
        Campaign.check(Rig(tmp_path, execution=f'timeout = "1m"\n[execution.restart]\n{keys}').file)
