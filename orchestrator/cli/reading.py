"""`ukiyo read`: what the readers make of a file."""

import json
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import InputError
from ..store.attempts import printable
from . import options

if TYPE_CHECKING:
    from ..config.observations import Data
    from ..observations.series import Series
    from ..tables.table import Table

_MOST_TABLES, _MOST_COLUMNS, _MOST_VALUES = 30, 200, 10  # that are shown; --json has all


@click.command()
@click.argument("file")
@click.option(
    "--time", "--coordinate", metavar="COL", help="The column of times, or of any coordinate: a name, or 1, 2, ..."
)
@click.option("--value", metavar="COL", help="The column of values. A name that is a number needs quotes: '\"2\"'.")
@click.option("--length", metavar="COL,COL,...", help="In place of a value, the length of this vector.")
@click.option("--node", type=int, help="Keep this node of timed blocks.")
@click.option("--block", metavar="TEXT", help="The table with this in its title, or with this number; -1 is the last.")
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook, by name or by number.")
@click.option("--where", metavar="COL=VALUE,...", multiple=True, help="Keep the rows with one of these in that column.")
@click.option("--latest", is_flag=True, help="Of the files that a quoted glob matches, take that of the latest time.")
@click.option("--restarts", is_flag=True, help="Join FILE, FILE.2, FILE.3 and so on. FILE may also be a quoted glob.")
@click.option("--scale", type=float, help="Multiply the values by this.")
@click.option("--offset", type=float, help="Then add this.")
@click.option("--time-scale", "--coordinate-scale", type=float, help="Multiply the times by this.")
@click.option("--time-offset", "--coordinate-offset", type=float, help="Then add this.")
@click.option("--time-format", metavar="FORM", help="Of dates or clock times, such as '%d/%m/%Y %H:%M:%S'.")
@click.option("--window", type=float, nargs=2, metavar="FIRST LAST", help="Keep these times.")
@click.option("--every", type=int, metavar="N", help="Keep every Nth row.")
@click.option("--reduce", metavar="HOW", help="One number: last, mean, rms, max or min.")
@click.option("--missing", metavar="TEXT", multiple=True, help="Take this for an empty cell.")
@click.option("--layout", metavar="NAME", help="table, blocks or json.")
@click.option("--encoding", metavar="NAME", help="Such as shift-jis.")
@click.option("--separator", metavar="CHAR", help="What stands between cells.")
@click.option("--decimal", metavar="CHAR", help="The decimal mark: . or ,")
@click.option("--skip", type=int, metavar="N", help="Pass over the first N lines.")
@click.option("--ignore", metavar="TEXT", multiple=True, help="Pass over the lines that start with this.")
@click.option("--label", metavar="TEXT", help="Take the numbers after this from a log, the last of each step.")
@click.option("--step", metavar="TEXT", help="What starts a step's line in that log [default: Time =].")
@click.option("--pattern", metavar="REGEX", help="Take the groups of each match from a log.")
@click.option("--reader", metavar="FILE.py:FUNCTION", help="Read with your own function.")
@options.as_json
def read(as_json: bool, **given: Any) -> None:
    """Show what is understood of a data file or a solver's output."""
    from ..observations.pieces import pieces, reruns
    from ..observations.series import select
    from ..observations.sources import Reader
    from ..tables.choice import choose
    from ..text import decode

    time = _column(given.pop("time"))
    source = _source(given)
    code = decode(Path(source.reader.rpartition(":")[0]).read_bytes()) if source.reader else ""
    reader = Reader([source.model_copy(update={"time": time or 1})])
    names = pieces(Path(), source)
    files = [reader.tables(Path(name), source, code) for name in names]
    is_open = not (source.columns or source.block or source.node is not None or time)
    if not as_json:
        _show_tables(files[0])
    if is_open and not as_json and sum(not table.is_minor for table in files[0]) > 1 and not files[0][0].is_timed:
        print("Choose one with --block, by its number or by words of its title, or name a column with --value.")
        return
    tables = [choose(parts, source.model_copy(update={"time": time})) for parts in files]
    source = _with_defaults(source, tables[0], time)
    series = select(tables, source)
    warnings = [*series.doubts, *reruns(Path(), names)]
    for warning in warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)
    if as_json:
        print(json.dumps(_as_json(series, tables[0], files[0]) | {"warnings": warnings}))
        return
    for table in tables[1:]:
        _show_table(table)
    _show_series(series, source, tables[0])


def _as_json(series: "Series", chosen: "Table", tables: list["Table"]) -> dict[str, object]:
    return {
        "time": None if series.time is None else series.time.tolist(),
        "value": series.values.tolist(),
        "layout": chosen.layout,
        "columns": chosen.names,
        "dropped": series.dropped,
        "tables": [{"title": each.title, "columns": each.names, "rows": len(each.rows)} for each in tables],
    }


def _column(text: str | None) -> int | str | None:
    if text is not None and text.isdecimal() and float(text) < 1:
        raise InputError(f"there is no column {text}; columns are numbered from 1")
    if text is not None and re.fullmatch(r'"\d+"', text):
        return text[1:-1]
    return int(text) if text is not None and text.isdecimal() else text


def _where(conditions: tuple[str, ...]) -> dict[str, list[str]]:
    if bad := [each for each in conditions if "=" not in each]:
        raise InputError(f"--where: {bad[0]!r} is no condition; write COLUMN=VALUE")
    pairs = (each.split("=", 1) for each in conditions)
    return {column.strip(): [value.strip() for value in values.split(",")] for column, values in pairs}


def _source(given: dict[str, Any]) -> "Data":
    from pydantic import ValidationError

    from ..config.observations import Data

    given["value"] = _column(given["value"])
    given["length"] = given["length"] and [_column(part.strip()) for part in given["length"].split(",")]
    given["where"] = _where(given["where"])
    given["separator"] = {"tab": "\t", r"\t": "\t"}.get(given["separator"], given["separator"])
    keys = {key: list(part) if isinstance(part, tuple) else part for key, part in given.items() if part is not None}
    try:
        return Data.model_validate(keys)
    except ValidationError as error:
        first = error.errors()[0]
        option = f"--{str(first['loc'][0]).replace('_', '-')}:" if first["loc"] else "the selection"
        raise InputError(f"{option} {first['msg'].removeprefix('Value error, ')}") from None


def _with_defaults(source: "Data", table: "Table", time: int | str | None) -> "Data":
    """Time is the column named so, or else a first column that rises. The value is the next column of numbers."""
    import numpy as np

    from ..observations.rows import counts
    from ..tables.clocks import is_stamp

    chosen = [table.index(key) for key in source.columns]
    first = table.rows[: len(table.rows) - table.footer, 0]
    rises = np.isfinite(first[0]) and (first[1:] > first[:-1]).all()
    has_coordinate = table.width > 1 and 0 not in chosen and bool(rises or is_stamp(table.texts.get(0, [""])[0]))
    time = time or table.clock
    if not time and table.sampling and (counts(first) or not has_coordinate):
        time = "time"
    time = time or (1 if has_coordinate else None)
    taken = set(table.named("node"))
    if time == "time" and table.sampling and not table.named("time"):
        taken |= {0} if has_coordinate else set()
    elif time:
        taken.add(table.index(time))
    free = [index for index in range(table.width) if index not in taken and np.isfinite(table.rows[:, index]).any()]
    free.sort(key=lambda index: bool(table.names) and any(word in table.names[index] for word in ("Iter", "Step")))
    value = source.value if chosen else [*free, 0][0] + 1
    return source.model_copy(update={"time": time, "value": value})


def _show_tables(tables: list["Table"]) -> None:
    for number, table in enumerate(tables[:_MOST_TABLES], 1):
        if len(tables) > 1:
            name = f"Table {number}, a minor one" if table.is_minor else f"Table {number}"
            print(printable(f"{name}: {table.title}" if table.title else name))
        _show_table(table)
    if len(tables) > _MOST_TABLES:
        print(f"... and {len(tables) - _MOST_TABLES:,} more tables. --json lists all.\n")


def _show_table(table: "Table") -> None:
    from rich.table import Table as Grid

    from .printing import show

    node = "" if table.node is None else f", for node {table.node}"
    lines = f", lines {table.lines[0]} to {table.lines[-1]}" if table.lines else ""
    print(printable(f"{table.path}: {table.layout}{node}; {len(table.rows):,} rows{lines}\n"))
    grid = Grid("column", "name", "first", "last", box=None, pad_edge=False)
    for index in range(min(table.width, _MOST_COLUMNS)):
        ends = (
            table.texts[index][row] if index in table.texts else f"{table.rows[row, index]:.10g}" for row in (0, -1)
        )
        grid.add_row(str(index + 1), *map(printable, (table.names[index] if table.names else "", *ends)))
    show(grid, f"... and {table.width - _MOST_COLUMNS:,} more\n" if table.width > _MOST_COLUMNS else "")


def _show_series(series: "Series", source: "Data", table: "Table") -> None:
    def label(key: int | str) -> str:
        if key == "time" and not table.named("time"):
            return "the times that the header gives"
        return printable(table.names[table.index(key)]) if table.names else f"column {key}"

    value = ", ".join(map(label, source.columns))
    value = f"the length of ({value})" if source.length else value
    against = f" against {label(source.time)}" if source.time and series.time is not None else ""
    dropped = f"; {series.dropped:,} more dropped as missing" if series.dropped else ""
    count = len(series.values)
    print(f"{value}{against}: {count:,} value{'s' * (count > 1)}{dropped}")
    columns = [series.values] if series.time is None else [series.time, series.values]
    for row in range(count) if count <= _MOST_VALUES else (0, 1, 2, 3, 4, None, -3, -2, -1):
        cells = ["..." if row is None else f"{column[row]:.10g}" for column in columns]
        print("".join(f"{cell:>18}" for cell in cells))
    if series.several_nodes:
        print("These are the rows of all nodes; choose one with --node.")


COMMANDS = (read,)
