"""Helpers that tests in every folder share."""

import json
import os
import shutil
import subprocess
import sysconfig
import time
from pathlib import Path

import pytest


def require(*programs):
    """Skip the test if a program is missing; in CI, fail it."""
    path = os.pathsep.join([os.environ["PATH"], sysconfig.get_path("scripts"), "/usr/sbin", "/sbin"])
    missing = [name for name in programs if not shutil.which(name, path=path)]
    if missing:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"not installed: {', '.join(missing)}")


def eventually(condition, seconds=60):
    """Wait until `condition()` is true, and return its value."""
    deadline, pause = time.monotonic() + seconds, 0.05
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(pause)
        pause = min(1.1 * pause, 0.5)  # some conditions ask SLURM, and the other tests need the processor
    return value


UKIYO = str(Path(sysconfig.get_path("scripts"), "ukiyo"))


def ukiyo(*arguments, expect=0, **options):
    """Run the real command. Whatever goes wrong, a user must never see a traceback."""
    done = subprocess.run([UKIYO, *map(str, arguments)], capture_output=True, text=True, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert expect is None or done.returncode == expect, (done.returncode, done.stdout, done.stderr)
    return done


def ukiyo_json(*arguments):
    return json.loads(ukiyo(*arguments, "--json").stdout)
