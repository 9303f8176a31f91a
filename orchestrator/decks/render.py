"""Strict Jinja decks: an unknown name is an error, and numbers keep every digit."""

import math
import re
import traceback
from collections.abc import Collection, Iterator, Mapping

import jinja2
from jinja2 import meta, nodes

from ..config.files import Files
from ..config.schema import Config
from ..errors import InputError, suggest
from ..text import decode, encoding_of

_MATH = {name: getattr(math, name) for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "pi")}


def placeholder(name: str) -> str:
    """How a template asks for a parameter."""
    return f"{{{{ {name} }}}}" if name.isidentifier() else f"{{{{ parameters[{name!r}] }}}}"


class Decks:
    """The compiled templates of a campaign."""

    def __init__(self, config: Config, files: Files) -> None:
        self._files = files
        self._templates = config.model.templates
        self.sources: dict[str, bytes] = {}  # every template read so far, included ones too
        self._environment = jinja2.Environment(
            loader=jinja2.FunctionLoader(self._load),
            undefined=jinja2.StrictUndefined,
            keep_trailing_newline=True,
            cache_size=-1,
        )
        self._environment.globals.update(_MATH)
        for deck, source in self._templates.items():
            files.find(source, f"model.templates.{deck}")
        self._require_known_names(list(config.parameters))

    def render(self, values: Mapping[str, float]) -> dict[str, bytes]:
        """The content of each deck, by its name in the run directory."""
        return {deck: self._render(source, values) for deck, source in self._templates.items()}

    def _require_known_names(self, parameters: list[str]) -> None:
        """Rendering finds a misspelt name only in the branches that it takes, which may be hours into a campaign."""
        trees: dict[str, nodes.Template] = {}
        for source in self._templates.values():
            self._parse(source, trees)
        known = {"parameters", *parameters, *(name for tree in trees.values() for name in _defined(tree))}
        mistakes = []
        for source, tree in trees.items():
            unknown = meta.find_undeclared_variables(tree) - known
            lines = {node.name: node.lineno for node in [*tree.find_all(nodes.Name)][::-1] if node.name in unknown}
            for name in sorted(lines, key=lines.__getitem__):
                mistakes.append(f"{self._files.path(source)}, line {lines[name]}: {_unknown(name, parameters)}")
        if mistakes:
            raise InputError("\n".join(mistakes))

    def _parse(self, source: str, trees: dict[str, nodes.Template]) -> None:
        """Add a template to `trees`, with all that it includes."""
        try:
            self._environment.get_template(source)
        except jinja2.TemplateSyntaxError as error:
            raise InputError(f"{self._files.path(source)}, line {error.lineno}: {_explain(error, ())}") from None
        trees[source] = self._environment.parse(_text(self.sources[source]))
        for name in meta.find_referenced_templates(trees[source]):
            if name and name not in trees:
                self._files.find(name, f"model.templates: {source}")
                self._parse(name, trees)

    def _load(self, name: str) -> tuple[str, str, None]:
        self.sources[name] = self._files.find(name, "model.templates").read_bytes()
        return _text(self.sources[name]), name, None

    def _render(self, source: str, values: Mapping[str, float]) -> bytes:
        try:
            text = self._environment.get_template(source).render({"parameters": values, **values})
        except (InputError, OSError):
            raise
        except Exception as error:  # a template is a program, and can raise anything
            frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in self.sources]
            place = f"{self._files.path(frames[-1].filename)}, line {frames[-1].lineno}" if frames else source
            raise InputError(f"{place}: {_explain(error, values)}") from None
        return text.encode("utf-8", "surrogateescape")


def _text(content: bytes) -> str:
    """Bytes in a legacy code page reach the deck as they are. UTF-16 and byte-order marks, which solvers refuse, go."""
    return (
        content.decode("utf-8", "surrogateescape") if encoding_of(content) in ("utf-8", "cp1252") else decode(content)
    )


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


def _unknown(name: str, parameters: Collection[str]) -> str:
    for parameter in parameters:
        if name != parameter and name in re.split(r"\W+", parameter):
            return f"{name!r} is not a parameter; for {parameter!r}, write {placeholder(parameter)}"
    return f"{name!r} is not a parameter; {suggest(name, parameters)}"


def _explain(error: Exception, parameters: Collection[str]) -> str:
    if isinstance(error, jinja2.UndefinedError) and (names := re.findall(r"'(.*?)'", str(error))):
        return _unknown(names[-1], parameters)
    if isinstance(error, jinja2.TemplateSyntaxError):
        complaint = str(error.message).rstrip(".")
        return f"{complaint}; mend the placeholder, or put literal braces inside {{% raw %}} ... {{% endraw %}}"
    return f"{error}; mend the expression, or bound the parameters to where it holds"
