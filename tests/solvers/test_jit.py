"""The cache, tried on private copies of the solvers. A toy kernel stands in where the piston adds nothing."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import require

import ukiyo.solvers

PISTON = "import sys; from solvers.piston.cli import main; sys.exit(main())"
TOY = "from solvers.toy import answer; print('answer', answer())"
CALLER = "from .jit import kernel\nfrom .callee import value\n@kernel\ndef answer(): return value()"
CALLEE = "from .jit import inline\n@inline\ndef value(): return {}"


@pytest.fixture
def site(tmp_path):
    """An install with a cold cache, a home and a temporary folder."""
    solvers = tmp_path / "install/solvers"
    shutil.copytree(Path(ukiyo.solvers.__file__).parent, solvers, ignore=shutil.ignore_patterns("__pycache__"))
    (solvers / "toy.py").write_text(CALLER)
    (solvers / "callee.py").write_text(CALLEE.format(1))
    (tmp_path / "home").mkdir()
    (tmp_path / "tmp").mkdir()
    yield tmp_path
    subprocess.run(["chmod", "-R", "u+w", tmp_path], check=True)


def start(site, code, folder="run", prefix=(), **variables):
    (site / folder).mkdir(exist_ok=True)
    (site / folder / "piston.in").touch()
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("NUMBA_", "XDG_"))}
    environment |= {"PYTHONPATH": site / "install", "HOME": site / "home", "TMPDIR": site / "tmp"}
    environment |= {"NUMBA_DEBUG_CACHE": "1", "PYTHONDONTWRITEBYTECODE": "1", **variables}
    command = [*prefix, sys.executable, "-c", code, "piston.in"]
    return subprocess.Popen(command, cwd=site / folder, env=environment, text=True, stdout=subprocess.PIPE)


def finish(process):
    output, _ = process.communicate()
    assert process.returncode == 0
    return output


def make_read_only(*folders):
    """Return the prefix for a command that has to respect it, as root would not."""
    subprocess.run(["chmod", "-R", "a-w", *folders], check=True)
    if os.getuid() != 0:
        return ()
    require("setpriv")
    return "setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"


def cached_in(site):
    return {path.relative_to(site).parts[0] for path in site.rglob("*.nbc")}


def test_copies_that_start_together_on_a_cold_cache_agree_and_leave_it_warm(site):
    for process in [start(site, PISTON, folder) for folder in "abc"]:
        finish(process)
    assert "data loaded" in finish(start(site, PISTON, "d"))
    assert len({(site / folder / "piston.out").read_text() for folder in "abcd"}) == 1
    assert cached_in(site) == {"install"}


def test_a_read_only_install_caches_in_the_home(site):
    finish(start(site, TOY, prefix=make_read_only(site / "install")))
    assert cached_in(site) == {"home"}


def test_a_read_only_install_with_no_writable_home_still_runs_and_caches(site):
    prefix = make_read_only(site / "install", site / "home")
    finish(start(site, PISTON, prefix=prefix))
    assert cached_in(site) == {"tmp"}
    assert "data loaded" in finish(start(site, PISTON, prefix=prefix))


def test_with_nowhere_private_to_write_kernels_run_uncached(site):
    shared = site / f"tmp/ukiyo-kernels-{os.getuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    assert "answer 1" in finish(start(site, TOY, prefix=make_read_only(site / "install", site / "home")))
    assert not cached_in(site)


def test_numbas_own_setting_chooses_the_place(site):
    finish(start(site, TOY, NUMBA_CACHE_DIR=site / "chosen"))
    assert cached_in(site) == {"chosen"}


def test_an_edit_to_a_callee_in_another_file_takes_effect(site):
    assert "answer 1" in finish(start(site, TOY))
    (site / "install/solvers/callee.py").write_text(CALLEE.format(2))
    assert "answer 2" in finish(start(site, TOY))


def test_a_damaged_cache_is_discarded(site):
    finish(start(site, TOY))
    next(site.rglob("*.nbc")).write_bytes(b"")
    assert "answer 1" in finish(start(site, TOY))
    assert not cached_in(site)
