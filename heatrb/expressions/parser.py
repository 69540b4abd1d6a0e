"""Parses the text of an expression. Nothing in it is ever run as Python."""

import functools
import math
import re
from collections.abc import Callable, Collection, Mapping
from typing import TypeAlias

from heatrb.common.errors import InputError, suggest
from heatrb.expressions.tree import (
    ONE,
    PRIMITIVES,
    TABLE,
    ZERO,
    Node,
    apply,
    evaluate,
    number,
    plus,
)

# These limits keep a wild expression from exhausting the stack or the time.
MAX_LENGTH = 10_000  # characters
MAX_NESTING = 50  # brackets, signs and powers inside one another
MAX_DEPTH = 150  # operations inside one another, which a long sum also makes
MAX_OPERATIONS = 20_000  # after functions such as hypot have repeated their arguments

REPEATED = "repeated"  # among defined names, the operation around the rows of a table that repeats

Functions: TypeAlias = Mapping[str, tuple[int, Callable[..., Node]]]  # by name: (arguments, writer)

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"\s*({_NUMBER}|[^\W\d]\w*(?:@{_NUMBER})?|\*\*|[<>=!]=|\S)")
_CONSTANTS = {"pi": math.pi, "e": math.e}


def _not(a: Node) -> Node:
    return apply("==", a, ZERO)


def _both(a: Node, b: Node) -> Node:
    return _not(apply("max", _not(a), _not(b)))


def _either(a: Node, b: Node) -> Node:
    return _not(apply("min", _not(a), _not(b)))


def _primitive(op: str) -> Callable[..., Node]:
    return functools.partial(apply, op)


_NOT, _COMPARISON, _SIGN = 3, 4, 7
# symbol: (precedence, how to write it)
_BINARY: dict[str, tuple[int, Callable[..., Node]]] = {
    "or": (1, _either),
    "|": (1, _either),
    "and": (2, _both),
    "&": (2, _both),
    **{op: (_COMPARISON, _primitive(op)) for op in ("<", "<=", "==")},
    ">": (_COMPARISON, lambda a, b: apply("<", b, a)),
    ">=": (_COMPARISON, lambda a, b: apply("<=", b, a)),
    "!=": (_COMPARISON, lambda a, b: _not(apply("==", a, b))),
    **{op: (5, _primitive(op)) for op in "+-"},
    **{op: (6, _primitive(op)) for op in "*/"},
    **dict.fromkeys(("^", "**"), (8, _primitive("^"))),
}
_FUNCTIONS: dict[str, tuple[int, Callable[..., Node]]] = {
    **{op: (arity, _primitive(op)) for op, (arity, _) in PRIMITIVES.items() if op.isalnum()},
    "atan": (1, lambda a: apply("atan2", a, ONE)),
    "log10": (1, lambda a: apply("/", apply("log", a), number(math.log(10)))),
    "sign": (1, lambda a: apply("-", apply("<", ZERO, a), apply("<", a, ZERO))),
    "hypot": (2, lambda *ab: apply("sqrt", apply("+", *(apply("^", v, number(2)) for v in ab)))),
}
RESERVED = frozenset({*_FUNCTIONS, "and", "or", "not", "pi"})


def modulo(a: Node, b: Node) -> Node:
    """The remainder of a over b, with the sign of b."""
    return apply("-", a, apply("*", b, apply("floor", apply("/", a, b))))


_FUNCTIONS["mod"] = 2, modulo  # not reserved, since a case of an earlier release may declare it


def parse(
    text: str | float,
    variables: Collection[str],
    defined: Mapping[str, Node] | None = None,
    functions: Functions | None = None,
) -> Node:
    """The tree of a number, or of an expression in these variables.

    `defined` names stand for expressions, or for the rows of tables, which are called as functions.
    `functions` come on top of the built-in ones. A variable may have a time, as in core@600.
    """
    if not isinstance(text, str):
        return number(text)
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"the expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}. Shorten it."
        )
    tree = _Parser(text, variables, defined or {}, _FUNCTIONS | dict(functions or {})).parse()
    _check_size(tree)
    return tree


def _looked_up(table: Node, argument: Node) -> Node:
    if table.op == REPEATED:
        (table,) = table.args
        first, last = map(number, evaluate(table, {})[0, [0, -1]])
        since = argument if first == ZERO else apply("-", argument, first)
        argument = plus(first, modulo(since, number(last.args[0] - first.args[0])))
    return apply(TABLE, argument, table)


def _check_size(tree: Node) -> None:
    level, operations = [tree], 0
    for _ in range(MAX_DEPTH):
        level = [child for node in level for child in node.args if isinstance(child, Node)]
        operations += len(level)
        if operations > MAX_OPERATIONS:
            raise InputError(
                f"the expression takes over {MAX_OPERATIONS:,} operations. Shorten it."
            )
    if level:
        raise InputError(
            f"the expression nests over {MAX_DEPTH} operations. Shorten it, or bracket a long sum "
            "in parts."
        )


class _Parser:
    """A precedence-climbing parser for one expression."""

    def __init__(
        self,
        text: str,
        variables: Collection[str],
        defined: Mapping[str, Node],
        functions: Functions,
    ) -> None:
        self._text, self._variables, self._functions = text, variables, functions
        self._defined = defined
        self._tokens = [(match[1], match.start(1)) for match in _TOKEN.finditer(text.rstrip())]
        self._tokens.append(("", len(text)))
        self._next = 0

    def parse(self) -> Node:
        tree = self._expression(0, 0)
        self._expect("", "an operator, such as * for a product; decimals take a point")
        return tree

    def _peek(self) -> str:
        return self._tokens[self._next][0]

    def _take(self) -> str:
        self._next += 1
        return self._tokens[self._next - 1][0]

    def _expect(self, token: str, wanted: str) -> None:
        if self._peek() != token:
            raise self._unexpected(wanted)
        self._take()

    def _unexpected(self, wanted: str) -> InputError:
        token, at = self._tokens[self._next]
        found = f"{token!r} at character {at + 1}" if token else "the end"
        near = self._text[max(0, at - 40) : at + 40]
        return InputError(f"in {near!r}: found {found}, but expected {wanted}.")

    def _expression(self, lowest: int, nesting: int) -> Node:
        """Parse operands joined by operators whose precedence is at least `lowest`."""
        if nesting > MAX_NESTING:
            raise InputError(f"the expression nests over {MAX_NESTING} levels deep. Flatten it.")
        left = self._operand(nesting)
        compared = None
        while self._peek() in _BINARY and _BINARY[self._peek()][0] >= lowest:
            precedence, write = _BINARY[self._take()]
            depth = nesting + 1 if precedence > _SIGN else nesting  # only powers nest
            right = self._expression(min(precedence + 1, _SIGN), depth)
            if precedence == _COMPARISON and compared:
                left = _both(left, write(compared, right))  # a < b < c
            else:
                left = write(left, right)
            compared = right if precedence == _COMPARISON else None
        return left

    def _operand(self, nesting: int) -> Node:
        """Parse a number, a name, a call, a bracket or a unary operation."""
        token = self._peek()
        is_number = bool(re.match(r"\.?[0-9]", token))
        if not (is_number or token.partition("@")[0].isidentifier() or token in ("(", "+", "-")):
            raise self._unexpected("a number, a name or a bracket")
        self._take()
        if is_number:
            return number(float(token))
        if token == "(":
            inner = self._expression(0, nesting + 1)
            self._expect(")", "a closing bracket")
            return inner
        if token == "not":
            return _not(self._expression(_NOT, nesting + 1))
        if token in "+-":
            signed = self._expression(_SIGN, nesting + 1)
            return signed if token == "+" else apply("*", number(-1), signed)
        if self._peek() == "(":
            return self._call(token, nesting + 1)
        if token in self._variables:
            return Node("name", (token,))
        if token in self._defined and not self._is_table(token):
            return self._defined[token]
        if token in self._defined:
            raise InputError(f"'{token}' is a table. Call it as a function, as in {token}(T).")
        if token in _CONSTANTS:
            return number(_CONSTANTS[token])
        known = [*self._variables, *(k for k in self._defined if not self._is_table(k)), "pi"]
        raise InputError(f"unknown name '{token}'. {suggest(token, known)}")

    def _is_table(self, name: str) -> bool:
        return name in self._defined and self._defined[name].op in ("rows", REPEATED)

    def _call(self, name: str, nesting: int) -> Node:
        """Parse the arguments of a function or a table, and apply it to them."""
        if not self._is_table(name) and name not in self._functions:
            known = [*filter(self._is_table, list(self._defined)), *self._functions]
            raise InputError(f"unknown function '{name}'. {suggest(name, known)}")
        self._take()
        arguments = [self._expression(0, nesting)]
        while self._peek() == ",":
            self._take()
            arguments.append(self._expression(0, nesting))
        self._expect(")", "a comma or a closing bracket")
        if self._is_table(name):
            if len(arguments) != 1:
                raise InputError(f"the table {name} takes 1 argument, not {len(arguments)}.")
            return _looked_up(self._defined[name], arguments[0])
        arity, write = self._functions[name]
        if name in ("min", "max") and len(arguments) > arity:
            return functools.reduce(write, arguments)
        if len(arguments) != arity:
            raise InputError(f"{name} takes {arity} argument(s), not {len(arguments)}.")
        return write(*arguments)
