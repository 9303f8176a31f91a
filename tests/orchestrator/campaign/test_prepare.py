import shlex
import shutil

import pytest
from rig import HOLD, Rig, queued
from support import eventually, ukiyo

from ukiyo import Campaign, InputError, Paused

PREPARE = """command = "cat mesh/size >seen && bash deck.sh"

[prepare]
templates = { "first.sh" = "first.sh.j2" }
command = "bash first.sh"
outputs = ["mesh", "deep/note"]
"""
FIRST = """\
folder=%s
echo "start 0.0" >>"$folder/ledger"
. "$folder/first-hook.sh"
mkdir mesh deep; echo {{ a }} >mesh/size; touch deep/note
echo "finish 0.0" >>"$folder/ledger"
"""


def prepared(folder, hook="", **options):
    rig = Rig(folder, model=PREPARE, **options)
    (folder / "first.sh.j2").write_text(FIRST % shlex.quote(str(folder)))
    (folder / "first-hook.sh").write_text(hook)
    return rig


def test_one_preparation_serves_every_run_and_survives_discard_and_a_move(tmp_path):
    rig = prepared(tmp_path, iterations=1, execution='discard = ["mesh/*", "deep/*"]')
    rig.run()
    rig.directory = rig.directory.rename(tmp_path / "moved")
    rig.edit("max_iterations = 1", "max_iterations = 2")
    rig.iterations = 2
    campaign = Campaign(rig.directory)
    assert campaign.run().runs == 10
    rig.assert_undisturbed()
    status = rig.status()
    assert (len(status["runs"]), [run["state"] for run in status["preparation"]]) == (10, ["done"])
    assert status["core_hours"] > sum(run["core_hours"] for run in status["runs"])
    assert "preparation done" in ukiyo("status", rig.directory).stdout
    campaign.verify(8)
    assert [path.read_text() for path in rig.directory.glob("**/member-*/mesh/size")] == ["0.5\n"] * 19
    assert rig.ledger("start")["0.0"] == 1


def test_evaluations_share_a_preparation_until_its_inputs_change(tmp_path):
    rig = prepared(tmp_path)
    Campaign.evaluate(rig.file)
    rig.edit("mean = 1.5", "mean = 1.6")  # which its deck does not use
    assert (Campaign.evaluate(rig.file, {"a": 2}).directory / "seen").read_text() == "0.5\n"
    assert rig.ledger("start")["0.0"] == 1
    rig.edit("mean = 0.5", "mean = 0.25")
    assert (Campaign.evaluate(rig.file).directory / "seen").read_text() == "0.25\n"


@pytest.mark.parametrize(("end", "complaint"), [("exit 7", "status 7"), ("exit 0", "did not write mesh, deep/note")])
def test_a_failing_preparation_is_retried_and_then_pauses_with_its_log(tmp_path, end, complaint):
    rig = prepared(tmp_path, f"echo no licence; {end}", execution="retries = 1")
    with pytest.raises(Paused, match=f"(?s)the preparation, attempt 2.*{complaint}.*no licence"):
        rig.run()
    assert rig.ledger("start") == {"0.0": 2}
    assert "no licence" in ukiyo("logs", rig.directory).stdout
    (tmp_path / "first-hook.sh").write_text("")
    rig.run()
    rig.assert_undisturbed()


def test_a_preparation_can_be_cancelled_and_is_adopted_from_a_killed_driver(tmp_path):
    rig = prepared(tmp_path, HOLD, iterations=1, execution="retries = 0")
    with rig.spawn() as driver:
        rig.await_starts(1)
        Campaign(rig.directory).cancel()
        assert driver.wait(30) == 3
    with rig.spawn() as driver:
        rig.await_starts(2)
        driver.kill()
    rig.go()
    rig.run()
    rig.assert_undisturbed()
    assert [run["state"] for run in rig.status()["preparation"]] == ["cancelled", "done"]


def test_a_preparation_spends_the_budget_and_is_made_again_if_its_output_is_deleted(tmp_path):
    rig = prepared(tmp_path, "sleep 0.1", iterations=1, execution="budget = 1e-6")
    with pytest.raises(Paused, match="budget"):
        rig.run()
    assert rig.ledger("start") == {"0.0": 1}
    shutil.rmtree(rig.status()["preparation"][0]["directory"] + "/mesh")
    rig.edit("1e-6", "1.0")
    assert rig.run().runs == 5 and rig.ledger("finish")["0.0"] == 2


def test_a_changed_preparation_is_another_problem(tmp_path):
    rig = prepared(tmp_path)
    Campaign.create(rig.file)
    (tmp_path / "first.sh.j2").write_text("true")
    with pytest.raises(InputError, match=r"the template of first.sh in \[prepare\] has changed"):
        Campaign.create(rig.file)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("bash first.sh", "no-such-mesher", "prepare.command starts 'no-such-mesher'"),
        ("first.sh.j2", "absent.j2", "prepare.templates.first.sh names 'absent.j2'"),
        ('["mesh", "deep/note"]', "[]", "prepare.outputs is empty"),
        ("deep/note", "mesh/size", "which 'mesh' covers already"),
        ("deep/note", "deck.sh", "which all runs share"),
        ("deep/note", "out", "which all runs share"),
    ],
)
def test_check_finds_the_mistakes_in_a_preparation(tmp_path, old, new, complaint):
    rig = prepared(tmp_path)
    rig.edit(old, new)
    with pytest.raises(InputError, match=complaint):
        Campaign.check(rig.file)


def test_a_preparation_needs_no_templates_and_may_build_the_solver(tmp_path):
    build = """[prepare]\ncommand = "echo 'bash deck.sh' >solver; chmod +x solver"\noutputs = "solver\""""
    rig = Rig(tmp_path, model=f'command = "./solver"\n{build}')
    assert Campaign.evaluate(rig.file).observations.tolist() == [2, -1, 2.5]


def test_a_detached_campaign_returns_while_its_preparation_runs(tmp_path, slurm):
    rig = prepared(tmp_path, HOLD, iterations=1, execution='backend = "slurm"')
    Campaign.create(rig.file).detach()
    assert (rig.status()["driver"], rig.status()["runs"]) == ("detached", [])
    rig.go()
    eventually(lambda: rig.status()["state"] == "finished" and not queued(), 120)
    rig.assert_undisturbed()
