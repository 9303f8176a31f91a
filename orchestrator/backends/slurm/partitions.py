"""Whether a job can ever start. By default SLURM accepts one that breaks a partition's limits, and keeps it pending."""

import math
import re

from . import commands
from .commands import Job
from .states import NEVER_IN_ITS_PARTITION, NEVER_STARTS, QUEUED


def never_starts(job: Job) -> bool:
    """For a list of partitions, SLURM gives the reason of whichever it tried last."""
    if job.state not in QUEUED:
        return False
    if not NEVER_IN_ITS_PARTITION.fullmatch(job.reason):
        return bool(NEVER_STARTS.fullmatch(job.reason))
    if "," not in job.partition:
        return True
    return objection_to(job) is not None


def reason(job: Job) -> str:
    """SLURM's, with the limit that the job breaks if that is a partition's."""
    return f"{job.reason} ({limit})" if (limit := objection_to(job)) else job.reason


def objection_to(job: Job) -> str | None:
    return objection(job.partition, seconds_in(job.time_limit), count_in(job.node_count), job.cluster)


def objection(names: str, seconds: float, nodes: int, cluster: str) -> str | None:
    """Why none of these partitions runs such a job; None if one may. With no names, the default one is meant."""
    known = commands.partitions(cluster)
    chosen = names.split(",") if names else [name for name in known if known[name].get("Default") == "YES"]
    objections = [_objection(name, known.get(name, {}), seconds, nodes) for name in chosen]
    return "; ".join(filter(None, objections)) if objections and all(objections) else None


def seconds_in(text: str) -> float:
    """SLURM prints [[days-]hours:]minutes:seconds, or a word for no limit."""
    if not re.fullmatch(r"[\d:-]+", text):
        return math.inf
    parts = reversed(re.findall(r"\d+", text))
    return sum(int(part) * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False))


def _objection(name: str, limits: dict[str, str], seconds: float, nodes: int) -> str | None:
    if seconds > seconds_in(limits.get("MaxTime", "")):
        return f"partition {name} has MaxTime={limits['MaxTime']}"
    if nodes < count_in(limits.get("MinNodes", "")):
        return f"partition {name} has MinNodes={limits['MinNodes']}"
    if 0 < count_in(limits.get("MaxNodes", "")) < nodes:
        return f"partition {name} has MaxNodes={limits['MaxNodes']}"
    return None


def count_in(text: str) -> int:
    """The lower end of a range, or 0 for a word such as UNLIMITED."""
    digits = re.match(r"\d+", text)
    return int(digits[0]) if digits else 0
