"""The files that a campaign file names: where each is, in the user's folder or in a campaign's saved copy."""

import hashlib
import os
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError, suggest


def saved_name(name: str) -> Path:
    """Where a campaign keeps its copy of a file, below its folder of inputs."""
    path = Path(os.path.normpath(name))
    if path.is_absolute() or ".." in path.parts or name.startswith("~") or str(path) in (".", "campaign.toml"):
        return Path(".outside", hashlib.sha256(os.fsencode(name)).hexdigest()[:12], path.name.strip(".") or "_")
    return path


@dataclass
class Files:
    campaign_file: Path
    used: dict[str, Path] = field(default_factory=dict)  # every name found so far

    @property
    def saved(self) -> bool:
        """Whether this is the copy inside a campaign directory."""
        folder = self.campaign_file.absolute().parent
        return folder.name == "inputs" and (folder.parent / "lease").is_dir()

    def path(self, name: str) -> Path:
        return self.campaign_file.parent / (saved_name(name) if self.saved else os.path.expanduser(name))  # noqa: PTH111

    def find(self, name: str, key: str, folder: bool = False) -> Path:
        """The path of something that must exist; `key` is the place in the campaign file that names it."""
        path = self.path(name)
        if not path.exists():
            neighbours = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
            cure = suggest(path.name, neighbours) if neighbours else "correct the path"
            raise self.error(key, f"names {name!r}, but there is no {path} (paths start at this file); {cure}")
        if path.is_dir() and not folder:
            raise self.error(key, f"names the folder {name!r}; name a file")
        self.used[name] = path
        return path

    def error(self, key: str, complaint: str) -> InputError:
        return InputError(f"{self.campaign_file}: {key} {complaint}")
