"""SLURM's commands, and what their failures mean."""

import os
import re
import subprocess
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ...errors import InputError

_TIMEOUT = 120.0
# A job's own settings would leak into the jobs that it submits, and SQUEUE_* would hide jobs from us.
_DROPPED = re.compile(r"(SLURM|SLURMD|SRUN|SQUEUE|SCANCEL|SACCT|PMI|PMIX)_|UKIYO_(TOKEN|RUN)$")
_KEPT = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT", "SLURM_CLUSTERS")
_FULL = re.compile(r"(Max|Grp)SubmitJob|temporarily unable to accept|temporarily unavailable|job queue is full")
_POLICY_ALONE = re.compile(r"sbatch: error: Batch job submission failed: Job violates accounting/QOS policy.*")
_OUTAGE = re.compile(
    r"Unable to contact|timed out|Connection re|Zero Bytes|Transport endpoint|standby mode"
    r"|Communication connection|Unexpected missing socket|Broken pipe",
    re.IGNORECASE,
)


class Outage(Exception):
    """The controller did not answer, so whether the request took effect is unknown."""


class QueueFull(Exception):
    """The site takes no more jobs from this user for now."""


class Refused(InputError):
    """SLURM said no, and would say so again."""


class NoCluster(Refused):
    """This machine has no SLURM to ask."""

    def __init__(self, why: str) -> None:
        super().__init__(
            f"{why}; log in to a cluster, use --backend local, "
            "or start a SLURM on this machine with `ukiyo sandbox start DIR`"
        )


@dataclass(frozen=True)
class Job:
    id: str  # 123, or 123_4 in an array
    state: str
    name: str
    reason: str
    directory: str


def sbatch(script: str, directory: Path, *options: str) -> str:
    """Submit, and return the job's id. The options take precedence over the script's directives."""
    answer = _run("sbatch", "--parsable", *options, directory=directory, script=script)
    ids = re.findall(r"^(\d+)(?:;\S+)?$", answer, re.MULTILINE)  # a site's wrapper may print more
    if not ids:
        raise Outage(f"sbatch printed no job id: {answer!r}")
    return str(ids[-1])


def test_only(script: str, directory: Path, *options: str) -> str:
    """SLURM's estimate of when the job would start. Nothing is submitted."""
    return _run("sbatch", "--test-only", *options, directory=directory, script=script, errors=True).strip()


def squeue() -> list[Job]:
    """All of this user's jobs that the controller remembers, ended ones too."""
    options = ("--noheader", "--all", "--array", "--states=all", "--format=%i|%T|%j|%r|%Z")
    rows = (line.split("|", 4) for line in _run("squeue", f"--user={os.getuid()}", *options).splitlines())
    return [Job(*row) for row in rows if len(row) == 5]


def scancel(job_ids: list[str]) -> None:
    if job_ids:
        _run("scancel", "--quiet", *job_ids)


def sacct(job_ids: list[str]) -> dict[str, str]:
    """The last state of jobs that the controller has forgotten, where the site keeps accounts."""
    try:
        answer = _run("sacct", "-nPX", "--format=JobID,State", "--jobs=" + ",".join(job_ids))
    except (Outage, Refused):
        return {}
    return dict(re.findall(r"^([\d_]+)\|([A-Z_]+)", answer, re.MULTILINE))


def site() -> dict[str, str]:
    """The cluster's settings, or none if it will not tell."""
    try:
        return _site(os.environ.get("SLURM_CONF"))
    except (Outage, Refused):
        return {}


@cache
def _site(_cluster: str | None) -> dict[str, str]:
    return dict(re.findall(r"^(\w+) += (.*)$", _run("scontrol", "show", "config"), re.MULTILINE))


def environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name in _KEPT or not _DROPPED.match(name)}


def _run(*command: str, directory: Path | None = None, script: str = "", errors: bool = False) -> str:
    pipe = subprocess.PIPE
    try:
        process = subprocess.Popen(
            command,
            cwd=directory,
            env=environment(),
            stdin=pipe,
            stdout=pipe,
            stderr=pipe,
            start_new_session=True,
        )
    except FileNotFoundError:
        raise NoCluster(f"{command[0]} is not on PATH") from None
    with process:
        output, complaint = (text.decode(errors="replace") for text in _communicate(process, script))
    if process.returncode == 0:
        return output + complaint * errors
    complaint = complaint.strip()
    if "establish a configuration source" in complaint:
        raise NoCluster(f"{command[0]} finds no slurm.conf")
    if _OUTAGE.search(complaint) or process.returncode < 0:
        raise Outage(complaint or f"{command[0]} was killed")
    if command[0] == "sbatch" and (_FULL.search(complaint) or _POLICY_ALONE.fullmatch(complaint)):
        raise QueueFull(complaint)
    raise Refused(f"SLURM refused it; correct [execution.slurm] for its reason:\n{complaint}")


def _communicate(process: subprocess.Popen[bytes], script: str) -> tuple[bytes, bytes]:
    deadline, sent = time.monotonic() + _TIMEOUT, False
    while True:
        try:
            return process.communicate(None if sent else os.fsencode(script), timeout=0.5)
        except subprocess.TimeoutExpired as waiting:
            sent, complaint = True, (waiting.stderr or b"").decode(errors="replace")
        if _FULL.search(complaint):  # sbatch would go on trying for minutes
            process.kill()
            raise QueueFull(complaint.strip())
        if time.monotonic() > deadline:
            process.kill()
            raise Outage(f"no answer in {_TIMEOUT:.0f} s")
