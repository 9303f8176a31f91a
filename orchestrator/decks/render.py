"""Strict Jinja decks: an unknown name is an error, and numbers keep every digit."""

import hashlib
import math
import re
import traceback
from collections.abc import Iterator, Mapping, Sequence

import jinja2
from jinja2 import meta, nodes

from .. import limits
from ..config.cases import UNNAMED, CaseConfig
from ..config.files import Files
from ..config.schema import Config
from ..errors import InputError, suggest
from ..inversion.fields import Field
from ..tables.records import read_rows
from ..text import encoding_of
from . import guard
from .fixed_width import fit
from .line_ends import KeepLineEnds

_MATH = {name: getattr(math, name) for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "pi")}
_REMEMBERED = 10**6  # parameter values, over all the decks whose digests are kept
_DIGEST_LENGTH = 32  # hexadecimal digits: enough that two different decks never share one


class Decks:
    """The compiled templates of one case."""

    def __init__(self, name: str, case: CaseConfig, config: Config, files: Files, fields: Sequence[Field]) -> None:
        self._files, self._fields, self._place, self._case = files, fields, case.place, name
        self._constants = ({"case": name} if name in config.cases and name != UNNAMED else {}) | case.constants
        self._others = {key for other in config.cases.values() for key in other.constants} - self._constants.keys()
        self._delimiters = marks = case.model.delimiters
        self._too_slow: dict[tuple[float, ...], InputError] = {}  # so that the same values do not take that long again
        self._digests: dict[tuple[float, ...], str] = {}
        self.tables = {
            table: read_rows(files.find(source, f"{self._place('tables')}.{table}"))
            for table, source in case.model.tables.items()
        }
        self._names = [*config.parameters, *config.fields, *self.tables, *self._constants, *config.all_parameters]
        self._templates = case.model.templates
        self.sources: dict[str, bytes] = {}  # every template read so far, included ones too
        self._environment = jinja2.Environment(
            block_start_string=marks.block[0],
            block_end_string=marks.block[1],
            variable_start_string=marks.variable[0],
            variable_end_string=marks.variable[1],
            comment_start_string=marks.comment[0],
            comment_end_string=marks.comment[1],
            extensions=[KeepLineEnds],
            loader=jinja2.FunctionLoader(self._load),
            undefined=jinja2.StrictUndefined,
            keep_trailing_newline=True,
            cache_size=-1,
        )
        self._environment.globals.update(_MATH)
        self._environment.filters["fit"] = fit
        guard.install(self._environment)
        for deck, source in self._templates.items():
            files.find(source, f"{self._place('templates')}.{deck}")
        self._require_known_names()

    def render(self, values: Mapping[str, float]) -> dict[str, bytes]:
        """The content of each deck, by its name in the run directory."""
        if error := self._too_slow.get((*values.values(),)):
            raise error
        fields = {f.name: f.values([values[name] for name in f.parameters]).tolist() for f in self._fields}
        context = {"parameters": values, **self._constants, **values, **fields, **self.tables}
        decks = {deck: self._render(source, context, values) for deck, source in self._templates.items()}
        if len(self._digests) * len(values) > _REMEMBERED:
            self._digests = {}
        self._digests[*values.values()] = digest_of(decks)
        return decks

    def digest(self, values: Mapping[str, float]) -> str:
        """Equal for equal decks. Those that were rendered lately are not rendered again."""
        return self._digests.get((*values.values(),)) or digest_of(self.render(values))

    def placeholder(self, name: str) -> str:
        """How a template asks for a parameter."""
        start, end = self._delimiters.variable
        return f"{start} {name if name.isidentifier() else f'parameters[{name!r}]'} {end}"

    def _require_known_names(self) -> None:
        """Rendering finds a misspelt name only in the branches that it takes, which may be hours into a campaign."""
        trees: dict[str, nodes.Template] = {}
        for source in self._templates.values():
            self._parse(source, trees)
        known = {"parameters", *self._names, *(name for tree in trees.values() for name in _defined(tree))}
        known |= self._others  # a template may ask for them in a branch that this case does not take
        self.mentioned = {node.name for tree in trees.values() for node in tree.find_all(nodes.Name)}
        # A template may work out the name of another while it is rendered.
        self.is_known_in_full = all(name for tree in trees.values() for name in meta.find_referenced_templates(tree))
        mistakes = []
        for source, tree in trees.items():
            unknown = meta.find_undeclared_variables(tree) - known
            lines = {node.name: node.lineno for node in [*tree.find_all(nodes.Name)][::-1] if node.name in unknown}
            for name in sorted(lines, key=lines.__getitem__):
                mistakes.append(f"{self._files.path(source)}, line {lines[name]}: {self._unknown(name)}")
        if mistakes:
            raise InputError("\n".join(mistakes))

    def _parse(self, source: str, trees: dict[str, nodes.Template]) -> None:
        """Add a template to `trees`, with all that it includes."""
        try:
            self._environment.get_template(source)
        except jinja2.TemplateSyntaxError as error:
            raise InputError(f"{self._files.path(source)}, line {error.lineno}: {self._explain(error)}") from None
        trees[source] = guard.guarded(self._environment.parse(_text(self.sources[source])))
        for name in meta.find_referenced_templates(trees[source]):
            if name and name not in trees:
                self._files.find(name, f"{self._place('templates')}: {source}")
                self._parse(name, trees)

    def _load(self, name: str) -> tuple[str, str, None]:
        if (size := (path := self._files.find(name, self._place("templates"))).stat().st_size) > limits.TEMPLATE:
            raise InputError(
                f"{path}: has {size / 1e6:,.0f} MB, and the limit for a template is {limits.TEMPLATE / 1e6:,.0f} MB; "
                "move what has no placeholder, such as a mesh, to a file in model.copy or model.link"
            )
        self.sources[name] = path.read_bytes()
        text = _text(self.sources[name])
        if len(text) > limits.LINE:
            for at, line in enumerate(text.split("\n"), 1):
                if len(line) > limits.LINE:
                    raise InputError(
                        f"{path}, line {at}: is longer than the limit of {limits.LINE:,} characters; break it"
                    )
        return text, name, None

    def _render(self, source: str, context: dict[str, object], values: Mapping[str, float]) -> bytes:
        try:
            text = guard.render(self._environment.get_template(source), context)
        except (InputError, OSError):
            raise
        except Exception as error:  # a template is a program, and can raise anything
            frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in self.sources]
            place = str(self._files.path(source))
            if frames:
                place = f"{self._files.path(frames[-1].filename)}, line {frames[-1].lineno}"
            mistake = InputError(f"{place}: {self._explain(error)}")
            if isinstance(error, guard.TooSlow):
                self._too_slow[*values.values()] = mistake
            raise mistake from None
        return text.encode("utf-8", "surrogateescape")

    def _unknown(self, name: str) -> str:
        if name in self._others and "case" in self._constants:
            return f"cases.{self._case} has no constant {name!r}; add it there"
        for known in self._names:
            if name != known and name in re.split(r"\W+", known):
                return f"{name!r} is not a parameter; for {known!r}, write {self.placeholder(known)}"
        return f"{name!r} is not a parameter; {suggest(name, self._names)}"

    def _explain(self, error: Exception) -> str:
        if isinstance(error, jinja2.TemplateSyntaxError):
            start, end = self._delimiters.block
            return (
                f"{str(error.message).rstrip('.')}; mend the placeholder, put literal text inside "
                f"{start} raw {end} ... {start} endraw {end}, or change {self._place('delimiters')}"
            )
        if isinstance(error, guard.TooLarge):
            return str(error)
        if not isinstance(error, jinja2.UndefinedError):
            return f"{error}; mend the expression, or bound the parameters to where it holds"
        if "has no element" in str(error):
            return f"{error}; count from 0, and give a field a point for each value that is asked of it"
        name = (re.findall(r"'(.*?)'", str(error)) or [""])[-1]
        if "Row object" in str(error):
            columns = (column for rows in self.tables.values() for column in rows[0])
            return f"{name!r} is not a column of that table; {suggest(name, columns)}"
        return self._unknown(name)


def digest_of(decks: Mapping[str, bytes]) -> str:
    parts = (part for name in sorted(decks) for part in (name.encode(), decks[name]))
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()[:_DIGEST_LENGTH]


def _text(content: bytes) -> str:
    """Bytes in a legacy code page reach the deck as they are. UTF-16 and byte-order marks, which solvers refuse, go."""
    if (encoding := encoding_of(content)) in ("utf-8", "utf-8-sig", "cp1252"):
        return content.decode("utf-8-sig", "surrogateescape")
    return content.decode(encoding, "replace")


def _defined(tree: nodes.Template) -> Iterator[str]:
    """The names that a template may hand to those that it includes, and those that it says may be absent."""
    yield from (node.name for node in tree.find_all(nodes.Name) if node.ctx != "load")
    yield from (node.name for node in tree.find_all(nodes.Macro))
    yield from (node.target for node in tree.find_all(nodes.Import))
    for imported in tree.find_all(nodes.FromImport):
        yield from (name if isinstance(name, str) else name[1] for name in imported.names)
    for test in tree.find_all(nodes.Test):
        if test.name in ("defined", "undefined") and isinstance(test.node, nodes.Name):
            yield test.node.name
