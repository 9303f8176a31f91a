"""A caller's changes to slurm.conf.

They are kept as whole lines, each under the name of what it replaces. That name is a key in lower case, such as
`killwait`, because SLURM ignores the case. For a single partition it is, for example, `partitionname=short`.
"""

import re
from collections.abc import Mapping

from .sandbox_files import SandboxError

_PARTITION = "partitionname"

# Without these CommunicationParameters, the daemons listen on every address of the machine.
_LOOPBACK_ONLY = ("NoCtldInAddrAny", "NoInAddrAny")


def parse(settings: Mapping[str, str | list[str]]) -> dict[str, str]:
    """The lines of slurm.conf, each under the name of what it replaces."""
    lines = {}
    for key, value in settings.items():
        if not isinstance(value, list | tuple):
            lines[key.lower()] = _line(key, value)
        elif key.lower() == _PARTITION:
            partitions = [_line(key, each) for each in value]
            lines |= {_name(line): line for line in partitions}
        elif len(value) == 1:
            lines[key.lower()] = _line(key, value[0])
        else:
            raise SandboxError(f"{key} has {len(value)} values: give it one. Only PartitionName can have several")
    return lines


def merge(earlier: dict[str, str], later: dict[str, str]) -> dict[str, str]:
    """The settings that hold after two starts. A line that replaces all partitions also drops those added earlier."""
    if _PARTITION in later:
        earlier = {name: line for name, line in earlier.items() if not name.startswith(f"{_PARTITION}=")}
    return earlier | later


def apply(text: str, settings: dict[str, str]) -> str:
    """The text of slurm.conf, with the settings in place of the lines that they replace."""
    lines = text.splitlines()
    for name, setting in settings.items():
        lines = [line for line in lines if name not in (_key(line), _name(line))]
        lines.append(setting)
    return "\n".join([*lines, ""])


def value_of(key: str, settings: dict[str, str]) -> str:
    """The value that the settings give to a key, or "" if they give none."""
    return settings.get(key.lower(), "").partition("=")[2].strip()


def _line(key: str, value: str) -> str:
    line = f"{key}={value}"
    if not (key.isalnum() and re.fullmatch(r".+=.*", line)):
        raise SandboxError(f"{line!r} is not a slurm.conf setting: give one key and a value on one line")
    if key.lower() == _PARTITION and not re.match(r"\s*[^\s=]+(\s|$)", value):
        raise SandboxError(f"{line!r} names no partition: write it like 'PartitionName=short Nodes=ALL MaxTime=1'")
    if key.lower() == "communicationparameters":
        return f"{key}={','.join(filter(None, [*_LOOPBACK_ONLY, value.strip()]))}"
    return line


def _key(line: str) -> str:
    return line.partition("=")[0].lower()


def _name(line: str) -> str:
    """The name of the setting that replaces this line and no other."""
    if _key(line) != _PARTITION:
        return _key(line)
    return f"{_PARTITION}={line.partition('=')[2].split()[0]}"
