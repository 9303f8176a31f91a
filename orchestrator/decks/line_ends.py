"""Jinja turns every line end into a newline. This extension carries the others past its lexer."""

from collections.abc import Iterator

from jinja2.ext import Extension
from jinja2.lexer import Token, TokenStream

# Each is white space that ends in a newline, so that tags may span lines, `-%}` strips it, and lines count right.
_STAND_INS = {"\r\n": "\u2029\x1c\x1d\n", "\r": "\u2029\x1c\x1e\n"}


class KeepLineEnds(Extension):
    def preprocess(self, source: str, name: str | None, filename: str | None = None) -> str:
        for end, stand_in in _STAND_INS.items():
            source = source.replace(end, stand_in)
        return source

    def filter_stream(self, stream: TokenStream) -> Iterator[Token]:
        for line, kind, value in stream:
            yield Token(line, kind, _restored(value) if kind in ("data", "string") else value)


def _restored(text: str) -> str:
    for end, stand_in in _STAND_INS.items():
        text = text.replace(stand_in, end)
    return text
