"""Read the `output` or `data` of several observations, with one pass over each file."""

from collections.abc import Sequence
from pathlib import Path

from ..config.observations import Layout, Source
from ..tables.choice import choose
from ..tables.layouts import Wanted, read_tables
from ..tables.table import Table


class Reader:
    def __init__(self, sources: Sequence[Source], extra: Sequence[int | str | None] = ()) -> None:
        """`sources` are all that will be asked for, and `extra` any further columns."""
        self._wanted: dict[str, Wanted] = {}
        self._tables: dict[object, list[Table]] = {}
        by_file: dict[str, list[Source]] = {}
        for source in sources:
            by_file.setdefault(source.file, []).append(source)
        for file, sharing in by_file.items():
            nodes = [source.node for source in sharing if isinstance(source.node, int)]
            keys = [key for source in sharing for key in (*_columns_of(source), *extra) if key]
            self._wanted[file] = Wanted(frozenset(nodes if len(nodes) == len(sharing) else ()), frozenset(keys))

    def tables(self, path: Path, source: Source, code: str = "") -> list[Table]:
        wanted = self._wanted[source.file]
        key = (path, wanted, *(str(getattr(source, name)) for name in Layout.model_fields))
        if key not in self._tables:
            self._tables[key] = read_tables(path, source, wanted, code)
        return self._tables[key]

    def pieces(self, paths: Sequence[Path], source: Source, code: str = "") -> list[Table]:
        return [choose(self.tables(path, source, code), source) for path in paths]


def _columns_of(source: Source) -> list[int | str | None]:
    return [source.time, *(source.columns or [1]), *source.where]
