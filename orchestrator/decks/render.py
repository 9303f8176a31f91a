"""Strict Jinja decks: an unknown name is an error, and numbers keep every digit."""

import re
import traceback
from collections.abc import Mapping

import jinja2

from ..config.files import Files
from ..config.schema import Config
from ..errors import InputError, suggest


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
        for deck, source in self._templates.items():
            files.find(source, f"model.templates.{deck}")

    def render(self, values: Mapping[str, float]) -> dict[str, bytes]:
        """The content of each deck, by its name in the run directory."""
        context = {"parameters": values, **values}
        return {deck: self._render(source, context) for deck, source in self._templates.items()}

    def _load(self, name: str) -> tuple[str, str, None]:
        self.sources[name] = self._files.find(name, "model.templates").read_bytes()
        return self.sources[name].decode("utf-8", "surrogateescape"), name, None

    def _render(self, source: str, context: Mapping[str, object]) -> bytes:
        try:
            return self._environment.get_template(source).render(context).encode("utf-8", "surrogateescape")
        except (InputError, OSError):
            raise
        except Exception as error:  # a template is a program, and can raise anything
            frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in self.sources]
            place = f"{self._files.path(frames[-1].filename)}, line {frames[-1].lineno}" if frames else source
            raise InputError(f"{place}: {_explain(error, context)}") from None


def _explain(error: Exception, context: Mapping[str, object]) -> str:
    if isinstance(error, jinja2.UndefinedError) and (names := re.findall(r"'(.*?)'", str(error))):
        return f"{names[-1]!r} is not a parameter; {suggest(names[-1], context.keys() - {'parameters'})}"
    if isinstance(error, jinja2.TemplateSyntaxError):
        return f"{error.message}; mend the placeholder, or put literal braces inside {{% raw %}} ... {{% endraw %}}"
    return f"{error}; mend the expression there"
