"""Files that another host has written, seen past this host's caches.

A client of a network file system remembers, for up to a minute, that a name was missing and how long a file was.
So every record is read through this module. It cannot help where the server itself is late: callers wait as well.
"""

import ctypes
import errno
import os
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

# From Linux's statx(2), which Python does not offer.
_statx = getattr(ctypes.CDLL(None), "statx", None)
_AT_FDCWD, _AT_STATX_FORCE_SYNC, _STATX_BASIC_STATS, _STATX_BYTES = -100, 0x2000, 0x7FF, 256


def exists(path: Path) -> bool:
    """If it does, its size and its times are now up to date on this host."""
    return _update(path) or _reveal(path)


def read(path: Path) -> bytes | None:
    """None if there is no such file."""
    if not exists(path):
        return None
    try:
        return path.read_bytes()
    except OSError as error:
        if error.errno == errno.ESTALE:  # another host replaced it during the read
            return path.read_bytes()
        if error.errno == errno.ENOENT:
            return None
        raise


def matches(folder: Path, pattern: str) -> list[Path]:
    """What a relative name or pattern stands for, each brought up to date. `**` counts as `*`."""
    paths = [folder]
    for part in PurePosixPath(pattern).parts:
        named = (path / name for path in paths for name in _names(path) if name == part or fnmatchcase(name, part))
        paths = [path for path in named if exists(path)]
    return paths


def refresh(folder: Path) -> None:
    """Change the folder and change it back. An NFS client then drops its listing, whatever its mount options."""
    with suppress(OSError):
        (mark := folder / f".{os.urandom(4).hex()}.tmp").touch()
        mark.unlink()


def _update(path: Path) -> bool:
    """Fetch the attributes from the server, and say whether this host can reach the file."""
    name, answer = os.fsencode(path), ctypes.create_string_buffer(_STATX_BYTES)
    if _statx and _statx(_AT_FDCWD, name, _AT_STATX_FORCE_SYNC, _STATX_BASIC_STATS, answer) == 0:
        return True
    return os.access(name, os.F_OK)


def _reveal(path: Path) -> bool:
    """Overrule a remembered miss. NFS forgets it when the folder is listed; FUSE only when the name is created."""
    if path.name not in _names(path.parent):
        return False
    with suppress(OSError):
        os.link(path.parent, path)  # a folder can have no hard link, so this looks the name up and creates nothing
    return _update(path)


def _names(folder: Path) -> list[str]:
    with suppress(OSError):
        return os.listdir(folder)  # noqa: PTH208 (names are quicker than paths)
    with suppress(OSError):
        if folder != folder.parent and _reveal(folder):
            return os.listdir(folder)  # noqa: PTH208
    return []
