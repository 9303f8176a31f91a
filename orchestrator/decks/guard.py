"""A template is a program, and a slip can make it run for ever or fill the memory. This ends it at a stated limit."""

import os
import re
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from itertools import islice
from typing import Any

import jinja2
from jinja2 import nodes
from jinja2.compiler import CodeGenerator
from jinja2.visitor import NodeTransformer

from .. import limits

SECONDS = "UKIYO_RENDER_SECONDS"  # the environment variable that sets another limit on the time
_LOOK_EVERY = 2000  # turns of loops, calls and pieces of text, between looks at the clock
_PADDING = ("center", "indent", "fit", "batch", "slice", "ljust", "rjust", "zfill")  # their first argument is a size
_WIDTH = re.compile(r"%[-+ #0]*(?:\d*\.)?(\d{7,})")
_MOST_BITS = 10**6  # of a whole number: the cost of arithmetic grows faster than its length
_LIST_COST = 8  # times what a character of a text takes
_rendering = threading.local()


class TooLarge(Exception):
    pass


class TooSlow(TooLarge):
    pass


def install(environment: jinja2.Environment) -> None:
    checks: dict[str, Callable[..., Any]] = {
        "watched": _Watched,
        "sized": _sized,
        "moderate": _moderate,
        "times": _times,
        "power": _power,
        "widths": _widths,
    }
    # A filter that takes the context is not worked out while the template is compiled.
    environment.filters |= {f"ukiyo.{name}": _with_context(check) for name, check in checks.items()}
    environment.globals["range"] = _range
    environment.code_generator_class = _Generator


def guarded(tree: nodes.Template) -> nodes.Template:
    """With a check at each place where a template can run away."""
    _Guarding().visit(tree)
    tree.set_environment(tree.environment or jinja2.Environment())
    return tree


def render(template: jinja2.Template, context: dict[str, object]) -> str:
    seconds = os.environ.get(SECONDS, "")
    _rendering.limit = float(seconds) if seconds.replace(".", "", 1).isdecimal() else limits.RENDERING
    _rendering.end, _rendering.turns = time.thread_time() + _rendering.limit, 0
    pieces, parts, size = template.generate(context), [], 0
    while some := list(islice(pieces, _LOOK_EVERY)):
        size = _sized(size + sum(map(len, some)))
        parts.append("".join(some))
    return "".join(parts)


class _Guarding(NodeTransformer):
    def generic_visit(self, node: nodes.Node, *args: Any, **kwargs: Any) -> nodes.Node:
        node = super().generic_visit(node)
        match node:
            case nodes.For(iter=nodes.Expr() as items):
                node.iter = _checked("watched", items)
            case nodes.Mul():
                return _checked("times", node.left, node.right)
            case nodes.Pow():
                return _checked("power", node.left, node.right)
            case nodes.Assign(node=nodes.Concat() | nodes.Add() as value):
                node.node = _checked("moderate", value)
            case nodes.Macro():
                node.body.insert(0, nodes.ExprStmt(_checked("watched", nodes.Const(())), lineno=node.lineno))
            case nodes.Mod():
                node.left = _checked("widths", node.left)
            case nodes.Filter(name="format", node=nodes.Expr() as text):
                node.node = _checked("widths", text)
            case nodes.Filter(name=name) | nodes.Call(node=nodes.Getattr(attr=name)) if name in _PADDING:
                node.args[:1] = [_checked("sized", size) for size in node.args[:1]]
        return node


class _Generator(CodeGenerator):
    def visit_Template(self, node: nodes.Template, frame: Any = None) -> None:
        super().visit_Template(guarded(node), frame)


def _checked(check: str, node: nodes.Expr, *arguments: nodes.Expr) -> nodes.Filter:
    return nodes.Filter(node, f"ukiyo.{check}", list(arguments), [], None, None, lineno=node.lineno)


def _with_context(check: Callable[..., Any]) -> Callable[..., Any]:
    return jinja2.pass_context(lambda context, *arguments: check(*arguments))


class _Watched:
    """What a loop runs over."""

    def __init__(self, items: Any) -> None:
        _count_a_turn()
        self._items = items

    def __iter__(self) -> Iterator[Any]:
        for item in self._items:
            _count_a_turn()
            yield item

    def __len__(self) -> int:
        return len(self._items)


def _count_a_turn() -> None:
    _rendering.turns += 1
    if not _rendering.turns % _LOOK_EVERY and time.thread_time() > _rendering.end:
        raise TooSlow(
            f"the deck takes longer to render than the limit of {_rendering.limit:g} s; "
            f"look for a loop that runs away, or set the environment variable {SECONDS}"
        )


def _moderate(value: Any) -> Any:
    _sized(_cost(value))
    return value


def _cost(value: Any) -> int:
    """Of a text or a list, in characters."""
    if isinstance(value, str):
        return len(value)
    return _LIST_COST * len(value) if isinstance(value, Sized) else 0


def _sized(size: Any) -> Any:
    if isinstance(size, int) and size > limits.DECK:
        raise TooLarge(
            f"the deck would be larger than the limit of {limits.DECK / 1e6:,.0f} MB; "
            "look for a loop or a repeat that runs away, and bring a large mesh in with model.copy or model.link"
        )
    return size


def _times(one: Any, other: Any) -> Any:
    if isinstance(one, int) or isinstance(other, int):
        count, repeated = (one, other) if isinstance(one, int) else (other, one)
        if isinstance(repeated, int):
            _require_few_bits(count.bit_length() + repeated.bit_length())
        else:
            _sized(count * _cost(repeated))
    return one * other


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(base, int) and isinstance(exponent, int):
        _require_few_bits((base.bit_length() - 1) * exponent)
    return base**exponent


def _require_few_bits(bits: int) -> None:
    if bits > _MOST_BITS:
        raise TooLarge(f"a whole number would be longer than the limit of {_MOST_BITS:,} bits; mend the expression")


def _widths(form: Any) -> Any:
    for width in _WIDTH.findall(form) if isinstance(form, str) else ():
        _sized(int(width))
    return form


def _range(*arguments: int) -> Iterable[int]:
    if (turns := range(*arguments))[limits.TURNS :]:
        raise TooLarge(f"this range is longer than the limit of {limits.TURNS:,} numbers; mend it")
    return turns
