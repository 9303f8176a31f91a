import os
import pty
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from rig import Rig
from support import UKIYO, ukiyo, ukiyo_json


def test_the_demo_finds_the_pistons_damping_and_stiffness(tmp_path):
    printed = ukiyo("demo", cwd=tmp_path).stdout
    assert "cs " in printed and "ks " in printed and "interval" in printed
    assert str(next(tmp_path.rglob("report.html"))) in printed
    result = ukiyo_json("result", tmp_path / "ukiyo-demo", afresh=True)
    std = np.array([0.02183, 0.08247])
    assert result["parameters"] == ["cs", "ks"] and result["converged"]
    assert np.all(np.abs(result["mean"] - np.array([0.52935, 1.90588])) < 0.2 * std)
    np.testing.assert_allclose(np.sqrt(np.diag(result["covariance"])), std, rtol=0.03)


def test_the_piston_gives_the_same_numbers_through_sbatch(tmp_path, slurm):
    ukiyo("new", "piston", tmp_path)
    file = tmp_path / "campaign.toml"
    file.write_text(file.read_text().replace("max_iterations = 15", "max_iterations = 2"))
    local, batch = (ukiyo_json("run", file, "--dir", tmp_path / b, "--backend", b) for b in ("local", "slurm"))
    assert batch == local
    assert all(run["job_id"] for run in ukiyo_json("status", tmp_path / "slurm")["runs"])


def test_a_failing_solver_exits_3_and_shows_where_to_look(tmp_path):
    rig = Rig(tmp_path, r"printf '\033]0;title\007[red]mesh not found\n'; exit 1", "retries = 0")
    message = ukiyo("run", rig.file, expect=3).stderr
    assert f"{rig.directory}/iterations/001/member-000-attempt-1" in message
    assert "[red]mesh not found" in message and "\033" not in message
    shown = ukiyo("status", rig.directory).stdout
    assert "paused" in shown and "[red]mesh not found" in shown and "ukiyo resume" in shown


def on_a_terminal(*arguments):
    screen, terminal = pty.openpty()
    drawn = b""
    with subprocess.Popen([UKIYO, *arguments], stdout=terminal, stderr=terminal, env=os.environ | {"TERM": "xterm"}):
        os.close(terminal)
        with suppress(OSError), os.fdopen(screen, "rb", buffering=0) as reader:
            while chunk := reader.read(4096):
                drawn += chunk
    return drawn


def test_a_terminal_shows_a_warning_of_the_result_once_and_the_log_has_it_too(tmp_path):
    rig = Rig(tmp_path, iterations=4)
    rig.edit("[3.1, -0.9, 4.0]", "[3.1, -0.9, 9.0]")
    rig.edit("tolerance = 0", 'method = "fast"')
    assert on_a_terminal("run", rig.file).count(b"the fit is poor") == 1
    assert "the fit is poor" in (rig.directory / "campaign.log").read_text()


def test_progress_is_live_on_a_terminal_and_plain_in_a_log(tmp_path):
    drawn = on_a_terminal("run", Rig(tmp_path / "live", "sleep 0.3", "workers = 2").file)
    assert b"2 running" in drawn and b"\033[" in drawn
    logged = ukiyo("run", Rig(tmp_path / "plain").file, afresh=True).stderr
    assert logged.startswith("iteration 1: misfit") and "\033" not in logged


@pytest.mark.parametrize("command", ["status", "result", "resume", "cancel"])
def test_a_folder_with_no_campaign_is_bad_input(tmp_path, command):
    assert "there is no campaign here" in ukiyo(command, tmp_path, expect=2).stderr
    assert not list(tmp_path.iterdir())


def test_status_shows_on_a_terminal_that_has_only_ascii(tmp_path, monkeypatch):
    (rig := Rig(tmp_path, iterations=1)).run()
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    assert "????? 5 done" in ukiyo("status", rig.directory, afresh=True).stdout


def test_help_and_status_import_nothing_heavy(tmp_path):
    (rig := Rig(tmp_path, iterations=1)).run()
    for arguments in (["--help"], ["status", rig.directory]):
        command = [sys.executable, "-X", "importtime", "-m", "ukiyo", *arguments]
        report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        imported = {line.rpartition("|")[2].strip() for line in report.splitlines()}
        assert "click" in imported
        assert not imported & {"dask", "h5py", "matplotlib", "numba", "numpy", "pydantic"}


def test_an_interrupt_that_lands_in_a_finaliser_still_ends_the_command():
    script = """if True:
        import time
        from ukiyo import cli

        class Unlucky:
            def __del__(self):
                raise KeyboardInterrupt

        @cli.app.command()
        def wait():
            Unlucky()
            time.sleep(30)

        cli.main()
    """
    done = subprocess.run([sys.executable, "-c", script, "wait"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "")
