import os
import shutil

import pytest
from rig import Rig


@pytest.fixture
def on_slurm(slurm, tmp_path):
    def make(hook="", execution="", settings="", backend="slurm", **options):
        execution = f'backend = "{backend}"\noutput_wait = "1s"\n{execution}\n[execution.slurm]\n{settings}'
        return Rig(tmp_path / "rig", hook, execution, **{"iterations": 1} | options)

    yield make
    if (tmp_path / "rig").exists():
        (tmp_path / "rig/go").touch()


@pytest.fixture
def shim(tmp_path, monkeypatch):
    """Put shell in front of a SLURM command, for faults that the sandbox cannot produce. $real is the command."""
    (folder := tmp_path / "shims").mkdir()
    path = os.environ["PATH"]
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{path}")

    def install(name, shell=""):
        calls = folder / f"{name}.calls"
        calls.touch()
        lines = ["#!/bin/bash", f"real={shutil.which(name, path=path)} calls={calls}", 'echo "$*" >>$calls', shell]
        (folder / name).write_text("\n".join([*lines, 'exec $real "$@"\n']))
        (folder / name).chmod(0o755)
        return lambda: calls.read_text().splitlines()

    return install
