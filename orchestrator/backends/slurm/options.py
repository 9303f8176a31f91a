"""The sbatch options that a job script holds."""

import os
import shlex

from .. import environment


def of(script: str) -> list[str]:
    """The words of its #SBATCH lines. Like sbatch, this reads no further than the first command."""
    words = []
    for line in script.splitlines():
        if line.startswith("#SBATCH"):
            text = line.removeprefix("#SBATCH")
            try:
                words += shlex.split(text, comments=True)
            except ValueError:  # an open quote, which sbatch will name
                words += text.split()
        elif line.strip() and not line.lstrip().startswith("#"):
            break
    return words


def as_script(directives: list[str]) -> str:
    return "".join(f"#SBATCH {directive.removeprefix('#SBATCH')}\n" for directive in directives)


def value(script: str, *names: str) -> str:
    """What the script last gives the option with these names, such as "--partition" and "-p"; or ""."""
    words, found = of(script), ""
    for word, following in zip(words, [*words[1:], ""], strict=False):
        for name in names:
            prefix = f"{name}=" if name.startswith("--") else name
            if word == name:
                found = following
            elif word.startswith(prefix):
                found = word.removeprefix(prefix)
    return found


def cluster(script: str) -> str:
    """The clusters that the job goes to; "" for the one at home."""
    asked = value(script, "--clusters", "--cluster", "-M")
    return asked or os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS", "")


def overriding(script: str) -> list[str]:
    """Options for sbatch's command line, so that the script beats any SBATCH_* variable."""
    words = of(script)
    return words if environment.sbatch_variables() and "hetjob" not in words else []


def excluding(script: str, nodes: list[str]) -> list[str]:
    """The option that keeps the job off these nodes, and off those that the user excludes."""
    own = value(script, "--exclude", "-x") or os.environ.get("SBATCH_EXCLUDE", "")
    return ["--exclude=" + ",".join(filter(None, [own, *nodes]))] if nodes else []
