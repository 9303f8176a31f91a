"""Arguments that several commands share."""

from pathlib import Path

import click

PATH = click.Path(path_type=Path, readable=False)

file = click.argument("file", type=PATH)
directory = click.argument("directory", metavar="DIR", type=PATH)
backend = click.option("--backend", metavar="NAME", help="Override the campaign file: local or slurm.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON alone on standard output.")
