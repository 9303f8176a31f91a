import json
import signal
import sys

import numpy as np
import pytest
from support import ukiyo_json

from ukiyo.cli import main

COMMAND = "awk -f solver.awk input.txt > output.txt"
COPY = 'copy = ["solver.awk"]'


@pytest.fixture
def ukiyo(tmp_path, monkeypatch, capsys):
    """The command, in this process and in a fresh copy of the blank example."""

    def ukiyo(line, expect=0):
        monkeypatch.setattr(sys, "argv", ["ukiyo", *line.split()])
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as ended:
            patch.setattr(signal, "signal", lambda *_: None)  # pytest keeps its own handlers
            main()
        printed = capsys.readouterr()
        assert ended.value.code == expect, printed
        return printed

    monkeypatch.chdir(tmp_path)
    ukiyo("new blank .")
    return ukiyo


@pytest.fixture
def edit(tmp_path):
    def edit(old, new, name="campaign.toml"):
        text = (tmp_path / name).read_text()
        assert old is None or old in text
        (tmp_path / name).write_text(new if old is None else text.replace(old, new, 1))

    return edit


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("tolerance", "tolerence"), "campaign.toml: inversion has an unknown key 'tolerence'; did you mean"),
        (("{{ rate", "{{ rat", "input.txt.j2"), "input.txt.j2, line 2: 'rat' is not a parameter; did you mean 'rate'"),
        (("input.txt.j2", "input.j2"), "did you mean 'input.txt.j2'?"),
        ((COPY, 'link = ["mesh"]'), "campaign.toml: model.link names 'mesh', but there is no"),
        (("measured.csv", "lab.txt"), "make the data with `ukiyo synthesize`"),
        (("std = 0.3", "std = 0"), "campaign.toml: parameters.amplitude.std must be positive, got 0"),
        (("std = 0.02", "std = -1"), "campaign.toml: observations[1].noise.std must be positive, got -1"),
        (("lower = 0.0", "lower = 2.0"), "campaign.toml: parameters.rate must have its mean (1.0) strictly between"),
        (("{{ rate }}", "1 {# rate #}", "input.txt.j2"), "parameters.rate is used by no deck; put {{ rate }} in"),
        ((None, "t,y\n", "measured.csv"), "measured.csv, line 1: the file ends with no rows"),
        (("0.9001", "oops", "measured.csv"), "measured.csv, line 4: "),
        ((COMMAND, "no-such-solver in"), "'no-such-solver', which is not a program on PATH"),
        ((COMMAND, "solver.awk"), "write ./solver.awk"),
        ((COMMAND, "./solver.awk"), "chmod +x solver.awk"),
        ((COMMAND, "./solver"), "add it to model.copy"),
        ((COMMAND, "echo {{ rate }}"), "only decks are rendered"),
        ((COMMAND, "echo 'open"), "model.command is not a valid shell line"),
    ],
)
def test_a_mistake_is_explained_before_anything_is_made(ukiyo, edit, tmp_path, command, change, message):
    edit(*change)
    before = set(tmp_path.iterdir())
    assert message in ukiyo(f"{command} campaign.toml", expect=2).err
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ((COPY, ""), "mentions solver.awk, which will not be in the run directory"),
        (("{{ rate }}", "{{ rate | round(2) }}", "input.txt.j2"), "write it with more digits"),
        ((COPY, 'copy = ["solver.awk", "output.txt"]'), "an old output.txt in each run"),
    ],
)
def test_check_warns_of_a_likely_mistake(ukiyo, edit, tmp_path, change, message):
    for name in ("input.txt", "output.txt"):  # left by a run by hand
        (tmp_path / name).touch()
    assert "warning" not in ukiyo("check campaign.toml").out
    edit(*change)
    assert message in ukiyo("check campaign.toml").out


def test_check_finds_a_broken_link_in_a_copied_folder(ukiyo, edit, tmp_path):
    (tmp_path / "case").mkdir()
    (tmp_path / "case/mesh").symlink_to("gone")
    edit(COPY, 'copy = ["solver.awk", "case"]')
    assert "case/mesh, a link to nothing" in ukiyo("check campaign.toml", expect=2).err


def test_new_overwrites_nothing_and_suggests_the_nearest_example(ukiyo, tmp_path):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert "choose a new folder" in ukiyo("new piston .", expect=2).err
    assert "did you mean 'piston'" in ukiyo("new pistn other", expect=2).err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_evaluate_prints_json_alone_with_the_closed_form(ukiyo):
    run = ukiyo_json("evaluate", "campaign.toml", "--at", "rate=0.5")
    np.testing.assert_allclose(run["observations"], np.exp(-0.5 * np.arange(1, 17) / 4), rtol=1e-13)
    assert run["seconds"] >= 0


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ("rat=1", "did you mean 'rate'"),
        ("rate=-1", "between 0.0 and inf"),
        ("rate=nan", "finite"),
        ("3", "NAME=NUMBER"),
        ("rate=1,amplitude=2", "one --at for each"),
        ("rate=1 --at rate=2", "give it once"),
    ],
)
def test_evaluate_refuses_a_bad_point(ukiyo, at, message):
    assert message in ukiyo(f"evaluate campaign.toml --at {at}", expect=2).err


def test_evaluate_refuses_to_copy_a_run_into_itself(ukiyo, edit):
    edit(COPY, 'copy = { case = "." }')
    assert "would hold the run" in ukiyo("evaluate campaign.toml", expect=2).err


def test_a_failed_evaluation_shows_the_solvers_log(ukiyo, edit):
    edit(COMMAND, "echo mesh is tangled; exit 7")
    message = ukiyo("evaluate campaign.toml", expect=3).err
    assert "status 7" in message
    assert "mesh is tangled" in message


def test_synthesize_is_seeded_and_keeps_every_earlier_file(ukiyo, tmp_path):
    data = tmp_path / "measured.csv"
    versions = [data.read_text()]
    for seed in (1, 1, 2):
        ukiyo(f"synthesize campaign.toml --seed {seed}")
        versions.append(data.read_text())
    assert versions[0] != versions[1] == versions[2] != versions[3]
    assert [path.read_text() for path in sorted(tmp_path.glob("*.bak"))] == versions[:3]
    assert len(versions[3].splitlines()) == len(versions[0].splitlines())


def test_a_twin_experiment_from_no_data_recovers_the_truth(ukiyo, tmp_path):
    (tmp_path / "measured.csv").unlink()
    ukiyo("synthesize campaign.toml --at amplitude=2 --at rate=0.5")
    result = json.loads(ukiyo("run campaign.toml --json").out)
    std = np.sqrt(np.diag(result["covariance"]))
    assert result["converged"]
    assert (np.abs(np.subtract(result["mean"], [2, 0.5])) < 4 * std).all()
    assert (std < 0.02).all()
