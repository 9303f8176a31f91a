"""The sandbox's accounting database: a private MariaDB, and the account that jobs are charged to."""

import shutil
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from .sandbox_files import SandboxError, user_name

# The core packages of MariaDB hold its programs, and no system service.
PACKAGES = {
    "slurmdbd": "slurmdbd",
    "sacctmgr": "slurm-client",
    "mariadbd": "mariadb-server-core",
    "mariadb-install-db": "mariadb-server-core",
    "my_print_defaults": "mariadb-client-core",  # mariadb-install-db calls it
}

# The user's default account.
ACCOUNT = "sandbox"

# Each command takes about a second at most. This leaves room for a busy machine.
_COMMAND_SECONDS = 60

# Small files, and no waiting for the disk: the data survive a killed daemon, and need not survive a power cut.
_DATABASE_OPTIONS = (
    "--innodb-buffer-pool-size=32M",
    "--innodb-log-file-size=4M",
    "--innodb-file-per-table=0",
    "--innodb-doublewrite=0",
    "--innodb-flush-log-at-trx-commit=2",
    "--innodb-flush-method=nosync",
    "--innodb-stats-persistent=0",
    "--innodb-use-native-aio=0",
    "--debug-no-sync",
)


def database_socket(run: Path) -> Path:
    return run / "mariadb.socket"


def create_database(run: Path, environment: Mapping[str, str]) -> None:
    """Make MariaDB's files, unless they exist. They get their final name only when they are complete."""
    if (run / "database").exists():
        return
    new = run / "database.new"
    with suppress(FileNotFoundError):
        shutil.rmtree(new)
    _run(["mariadb-install-db", *_options(new), "--skip-test-db", "--skip-name-resolve"], environment)
    new.rename(run / "database")


def database_command(run: Path) -> list[str]:
    """MariaDB with no port. It needs no password, because only the owner can reach its socket."""
    return [
        "mariadbd",
        *_options(run / "database"),
        f"--user={user_name()}",
        f"--socket={database_socket(run)}",
        f"--pid-file={run}/mariadb.pid",
        "--skip-networking",
        "--skip-grant-tables",
    ]


def enrol(cluster: str, environment: Mapping[str, str]) -> None:
    """Add whichever of the cluster, the account and the user is missing, so that plain jobs are accepted."""
    here, account, user = f"cluster={cluster}", f"account={ACCOUNT}", user_name()
    members = _manage(environment, "show", "associations", here, "format=account,user").splitlines()
    if not members:
        _manage(environment, "add", "cluster", cluster)
    if f"{ACCOUNT}|" not in members:
        _manage(environment, "add", "account", ACCOUNT, here)
    if f"{ACCOUNT}|{user}" not in members:
        _manage(environment, "add", "user", user, here, account, f"defaultaccount={ACCOUNT}")


def knows_controller(cluster: str, environment: Mapping[str, str]) -> bool:
    """Whether the controller has registered. Until then `--clusters` fails, and new limits do not reach it."""
    return _manage(environment, "show", "cluster", cluster, "format=controlport").strip() not in ("", "0")


def _options(data: Path) -> list[str]:
    # Servers that share a folder for temporary tables delete each other's when they start.
    return ["--no-defaults", f"--datadir={data}", f"--tmpdir={data.parent}", *_DATABASE_OPTIONS]


def _manage(environment: Mapping[str, str], *arguments: str) -> str:
    return _run(["sacctmgr", "--immediate", "--noheader", "--parsable2", *arguments], environment)


def _run(command: list[str], environment: Mapping[str, str]) -> str:
    try:
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=_COMMAND_SECONDS)
    except subprocess.TimeoutExpired:
        raise SandboxError(f"{command[0]} took over {_COMMAND_SECONDS} s: stop the sandbox and start again") from None
    if done.returncode:
        raise SandboxError(f"`{' '.join(command)}` failed, so there is no accounting:\n{done.stdout}{done.stderr}")
    return done.stdout
