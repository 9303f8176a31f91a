"""Find the system's programs, and name the packages of those that are missing."""

import os
import shutil
from collections.abc import Mapping

from .sandbox_files import SandboxError


def search_path() -> str:
    """PATH, and the folders of daemons, which an ordinary user's PATH often lacks."""
    return os.pathsep.join([*os.get_exec_path(), "/usr/local/sbin", "/usr/sbin", "/sbin"])


def check_installed(packages: Mapping[str, str]) -> None:
    """Refuse to go on unless every program is there. `packages` gives each program's Debian package."""
    missing = {name: package for name, package in packages.items() if not shutil.which(name, path=search_path())}
    if missing:
        raise SandboxError(
            f"the sandbox needs {', '.join(missing)}: "
            f"on Debian or Ubuntu, run `sudo apt install {' '.join(dict.fromkeys(missing.values()))}`"
        )
