"""What a sandbox keeps on disk: its record, its slurm.conf, and the addresses and paths in them."""

import ipaddress
import json
import os
import pwd
import random
import re
import secrets
import socket
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

import jinja2

from .processes import Daemon

NODES = ("n1", "n2")
SLURM_DAEMONS = ("slurmctld", *NODES)
_DAEMONS_WITH_PORTS = (*SLURM_DAEMONS, "slurmdbd")

# A socket's path holds 107 bytes, and SLURM adds up to 38: /run/n1/sock.pmi2.JOB.STEP.
# slurm.conf also gives spaces, commas, # and % a meaning.
_USABLE_PATH = re.compile(r"[\w./-]{1,68}", re.ASCII)

# Below the ports that Linux lends to clients, so none of them takes a stopped controller's.
_PORTS = range(20000, 32768)


class SandboxError(Exception):
    """The sandbox could not start or stop. The message says why, and what to do."""


@dataclass
class Record:
    """All that a sandbox remembers from one command to the next."""

    cluster: str = field(default_factory=lambda: f"ukiyo{secrets.token_hex(6)}")
    first_job: int = field(default_factory=lambda: 1 + secrets.randbelow(9_000_000))
    link: str = ""
    ports: dict[str, int] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)
    accounting: bool = False
    daemons: dict[str, Daemon] = field(default_factory=dict)

    @classmethod
    def load(cls, directory: Path) -> "Record":
        path = directory / "sandbox.json"
        try:
            record = cls(**json.loads(path.read_text()))
            record.daemons = {name: Daemon(**fields) for name, fields in asdict(record)["daemons"].items()}
        except FileNotFoundError:
            return cls()
        except (ValueError, TypeError, AttributeError) as error:
            raise SandboxError(
                f"{path} is damaged: end the daemons named in {directory}/run/*.pid, then delete the folder"
            ) from error
        return record

    def save(self, directory: Path) -> None:
        write(directory / "sandbox.json", json.dumps(asdict(self), indent=2))


def write(path: Path, text: str, mode: int | None = None) -> None:
    temporary = path.with_name(f".{path.name}.new")
    temporary.write_text(text)
    if mode is not None:
        temporary.chmod(mode)
    temporary.replace(path)


def render(name: str, directory: Path, record: Record) -> str:
    """The text of a configuration file, from its template."""
    source = Path(__file__).with_name(f"{name}.j2").read_text()
    template: jinja2.Template = jinja2.Template(source, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return template.render(
        cluster=record.cluster,
        first_job=record.first_job,
        user=user_name(),
        host=socket.gethostname().partition(".")[0],
        address=loopback_address(),
        run=Path(record.link or directory) / "run",
        nodes=NODES,
        ports=record.ports,
        accounting=record.accounting,
    )


def user_name() -> str:
    return pwd.getpwuid(os.getuid()).pw_name


def loopback_address() -> str:
    """Where the daemons will listen. SLURM offers only every address, or that of the host's name."""
    host = socket.gethostname()
    address = "nothing"
    with suppress(OSError):
        address = str(socket.getaddrinfo(host, None, socket.AF_INET)[0][4][0])
        if ipaddress.ip_address(address).is_loopback:
            return address
    raise SandboxError(
        f"SLURM listens where this machine's name points, and {host} points to {address}, not to loopback: "
        f"make `127.0.0.1 {host}` the only line for it in /etc/hosts"
    )


def free_ports() -> dict[str, int]:
    address = loopback_address()
    ports: list[int] = []
    for port in random.SystemRandom().sample(_PORTS, 1000):
        with socket.socket() as probe, suppress(OSError):
            probe.bind((address, port))
            ports.append(port)
        if len(ports) == len(_DAEMONS_WITH_PORTS):
            return dict(zip(_DAEMONS_WITH_PORTS, ports, strict=True))
    raise SandboxError(f"no free ports from {_PORTS[0]} to {_PORTS[-1]} on {address}: stop what holds them")


def short_link(directory: Path, link: str) -> str:
    """A link to the folder for SLURM to use, `link` if that still serves, or "" if it needs none."""
    if _USABLE_PATH.fullmatch(str(directory)):
        return ""
    if not is_own_link(directory, link):
        link = f"/tmp/ukiyo-{secrets.token_hex(8)}"  # not TMPDIR, which may be long itself
        Path(link).symlink_to(directory)
    return link


def is_own_link(directory: Path, link: str) -> bool:
    path = Path(link)
    return path.is_symlink() and path.lstat().st_uid == os.getuid() and path.readlink() == directory
