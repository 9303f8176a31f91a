"""What every backend does."""

from dataclasses import dataclass
from typing import Protocol

from ..store.attempts import Attempt, Cause

# Seconds to wait for a file that must exist. NFS remembers a miss for up to 60 s, for each folder on the way.
LATE = 180.0


@dataclass(frozen=True)
class Ended:
    """An attempt that is over, with the scheduler's reason if it has one. Its records tell the rest."""

    attempt: Attempt
    cause: Cause | None = None
    detail: str = ""
    nodes: str = ""
    late: bool = False  # its outcome showed well after its job had ended, so its outputs may be late too


class Backend(Protocol):
    def follow(self, attempts: list[Attempt]) -> None:
        """See staged attempts through: adopt those that are under way, and start the others."""

    def collect(self, patience: float) -> list[Ended]:
        """The followed attempts that have ended since the last call. Waits up to `patience` seconds for one."""

    def close(self) -> None:
        """Stop following. Runs that have started go on."""
