"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

File = Annotated[Path, Argument(metavar="FILE", help="The campaign file.")]
Directory = Annotated[Path, Argument(metavar="DIR", help="The campaign directory.")]
Backend = Annotated[str | None, Option(metavar="NAME", help="Override the campaign file: local or slurm.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON alone on standard output.")]
