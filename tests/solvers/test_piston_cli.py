import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ukiyo.solvers.piston import Deck, simulate
from ukiyo.solvers.piston.cli import main


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(text):
    Path("piston.in").write_text(text)
    return main(["piston.in"])


def test_the_table_holds_every_digit():
    assert run('cs = -0.1\nks = 3\noutput = "motion.txt"') == 0
    history = simulate(Deck(cs=-0.1, ks=3))
    assert Path("motion.txt").read_text().startswith("t u v p\n")
    assert np.array_equal(np.loadtxt("motion.txt", skiprows=1).T, [history.t, history.u, history.v, history.p])


def test_an_output_that_is_a_link_stays_one():
    Path("piston.out").symlink_to("elsewhere")
    assert run("") == 0
    assert Path("elsewhere").read_text().startswith("t u v p\n")


@pytest.mark.parametrize(
    ("deck", "status", "message"),
    [
        ("cs 0.5", 2, "line 1.*key = value"),
        ("gama = 1.4", 2, "did you mean gamma"),
        ("[fluid]", 2, "unknown key 'fluid'; the keys are"),
        ('ks = "2"', 2, "ks must be a finite number"),
        ("ks = nan", 2, "ks must be a finite number"),
        ("ks = true", 2, "ks must be a finite number"),
        ("p0 = -1", 2, "p0 must be greater than 0, got -1"),
        ("gamma = 1", 2, "gamma must be greater than 1"),
        ("cells = 400.5", 2, "cells must be a whole number"),
        ("cells = 3", 2, "cells must be between 8 and"),
        ("length = 1", 2, "length must be greater than 1"),
        ("dt = 1e-30", 2, "dt must be at least"),
        ("cs = -2000", 2, "lower dt"),
        ("output = 3", 2, "output must be a file name"),
        ('output = "piston.in"', 2, "output names the deck itself"),
        ('output = "missing/out"', 1, "cannot write missing/out"),
        ("dt = 0.01", 1, "t = 0, the CFL number at x = .* is 3.024.*lower dt to 0.0017"),
        ("back_pressure = 1e9", 1, "CFL condition"),
        ("p0 = 1e308", 1, "lower dt"),
        ("v0 = -20\ngamma = 1.1\ncells = 40", 1, "pressure at x = .* is no longer positive"),
        ("ks = -5\nend_time = 3", 1, "left the grid at x = 2; raise length"),
        ("ms = 1e9\nv0 = -1\ncells = 40\ndt = 1e-4", 1, "4 cells from the fixed wall; raise cells"),
    ],
)
def test_a_failure_is_one_line_with_the_file_and_the_cure(deck, status, message, capsys):
    assert run(deck) == status
    assert re.fullmatch(f"piston.in: .*{message}.*\n", capsys.readouterr().err)
    assert [path.name for path in Path().iterdir()] == ["piston.in"]


def test_a_missing_deck_is_named(capsys):
    assert main(["absent.in"]) == 2
    assert capsys.readouterr().err.startswith("absent.in: cannot read the deck")


def test_a_bad_deck_is_refused_without_loading_numba():
    code = "import sys; from ukiyo.solvers.piston.cli import main; main(); assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", code, "absent.in"], check=True, capture_output=True)
