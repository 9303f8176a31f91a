"""The `slurm` backend as a guest on somebody's cluster."""

from types import SimpleNamespace

import pytest
from rig import Rig, queued
from support import eventually, require, ukiyo

from ukiyo import Campaign, InputError
from ukiyo.backends.slurm import queue
from ukiyo.slurm import sandbox
from ukiyo.store.directory import Store


def test_an_iteration_of_1001_members_is_one_sbatch_call(on_slurm, shim):
    rig, calls = on_slurm(settings='directives = ["--hold"]'), shim("sbatch")
    rig.edit("[model]", "".join(f"[parameters.p{i}]\nmean = 0\nstd = 1\n" for i in range(498)) + "[model]")
    with (rig.folder / "deck.sh.j2").open("a") as deck:
        deck.write("# {{ parameters.values() | list }}\n")
    Campaign.create(rig.file).detach()
    assert [("--array=0-1000" in call, "--dependency" in call) for call in calls()] == [(True, False), (False, True)]
    assert len({run["job_id"] for run in rig.status()["runs"]}) == 1001


def test_arrays_are_split_at_the_sites_limit(tmp_path, shim, monkeypatch):
    require("munged", "slurmctld", "slurmd", "sbatch")
    monkeypatch.setenv("SLURM_CONF", str(sandbox.start(tmp_path / "slurm", {"MaxArraySize": "2"})))
    try:
        rig, calls = Rig(tmp_path, execution='backend = "slurm"', iterations=1), shim("sbatch")
        rig.run()
    finally:
        sandbox.stop(tmp_path / "slurm")
    assert [call.split()[-1] for call in calls()] == ["--array=0-1", "--array=0-1", "--array=0-0"]
    rig.assert_undisturbed()


def test_polling_backs_off_to_one_call_a_minute(slurm, shim, tmp_path, monkeypatch):
    calls, clock = shim("squeue"), [0.0]
    monkeypatch.setattr(queue, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    view, counts = queue.Queue(Store(tmp_path)), []
    for _ in range(2):
        for _ in range(600):
            clock[0] += 1
            view.poll()
        counts.append(len(calls()))
    assert counts[0] < 25 and counts[1] - counts[0] == 10


def test_a_jobs_own_slurm_variables_do_not_reach_the_jobs_that_it_submits(on_slurm, monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS_PER_NODE", "64")
    monkeypatch.setenv("SQUEUE_PARTITION", "another")
    rig = on_slurm('[ -z "$SLURM_NTASKS_PER_NODE" ] && [ "$SLURM_CONF" ] || exit 1', "retries = 0")
    rig.run()
    assert rig.causes() == []


def test_a_users_own_job_template_is_used(on_slurm):
    rig = on_slurm('[ "$MINE" = 00:07:00 ] || exit 1', settings='template = "job.j2"\nwalltime = "7m"')
    (rig.folder / "job.j2").write_text(
        "#!/bin/bash\n#SBATCH -t {{ walltime }}\nexport MINE={{ walltime }}\n{{ run }}\n"
    )
    rig.run()
    rig.assert_undisturbed()
    (rig.folder / "job.j2").write_text("#!/bin/bash\n{{ wall_time }}\n{{ run }}")
    with pytest.raises(InputError, match=r"job\.j2.*wall_time"):
        Campaign.check(rig.file)


def test_check_shows_the_script_and_the_cost_and_submits_nothing(on_slurm):
    shown = ukiyo("check", on_slurm(execution="cores = 4", settings='walltime = "30m"').file).stdout
    assert "#SBATCH --time=00:30:00" in shown and "2 core-hours a run, 10 in all" in shown and "accepts" in shown
    assert not queued()


@pytest.mark.parametrize("command", ["check", "run", "run --detach", "run --backend slurm-pool"])
def test_a_wrong_partition_shows_slurms_own_reason(on_slurm, command):
    rig = on_slurm(settings='partition = "nowhere"')
    assert "invalid partition" in ukiyo(*command.split(), rig.file, expect=2).stderr.lower()
    if command == "run":
        rig.edit("nowhere", "debug")
        ukiyo("resume", rig.directory)
        rig.assert_undisturbed()


@pytest.mark.parametrize("name", ["50%j", "two\nlines", "back\\slash"])
def test_a_directory_that_slurm_would_misread_is_refused_by_name_but_works_locally(on_slurm, name):
    rig = on_slurm()
    with pytest.raises(InputError, match="SLURM cannot work in a directory with"):
        rig.run(directory=rig.folder / name)
    assert rig.run(directory=rig.folder / name, backend="local").runs == 5


def test_odd_paths_and_names_stay_text_all_along_a_detached_chain(on_slurm):
    rig = on_slurm()
    rig.file.write_text("name = '$(touch pwned) \"%j\" #SBATCH'\n" + rig.file.read_text())
    rig.directory = rig.folder / "a \"b\" 'c' $(touch pwned) `d`; e|f #g"
    ukiyo("run", rig.file, "--dir", rig.directory, "--detach", cwd=rig.folder)
    eventually(lambda: rig.status()["state"] != "running")
    rig.assert_undisturbed()
    assert not list(rig.folder.rglob("pwned"))


@pytest.mark.parametrize(
    "setting",
    [
        r'partition = "a\n#SBATCH --exclusive"',
        'account = "a --exclusive"',
        r'directives = ["--comment=a\ntouch pwned"]',
        'directives = ["touch pwned"]',
        'directives = ["--time=5"]',
        'walltime = "10:00"',
        'memory = "lots"',
    ],
)
def test_a_setting_that_could_be_misread_is_refused_by_name(tmp_path, setting):
    with pytest.raises(InputError, match=r"campaign\.toml: execution\.slurm"):
        Campaign.check(Rig(tmp_path, execution=f"[execution.slurm]\n{setting}").file)
