"""Formula text to terms. The text is parsed, and never run as Python."""

import ast
import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from credibly.errors import InputError

MOST_CHARACTERS = 10_000
MOST_NESTING = 20
MOST_TERMS = 300
MOST_ORDER = 6

_GROUPINGS = re.compile(r"\biid\(([\w. ]*[:/][\w. :/]*)((?:,[^()]*)?)\)")
_QUOTED = re.compile(r"""("[^"]*"|'[^']*')|`([^`]+)`""")


@dataclass(frozen=True)
class Call:
    """A column (`function` is empty) or a function of one, as in `s(log(x), k=8)`."""

    function: str
    arguments: tuple[Any, ...]
    options: tuple[tuple[str, Any], ...] = ()

    def __str__(self) -> str:
        if not self.function:
            return str(self.arguments[0])
        shown = [*map(_show, self.arguments), *(f"{k}={_show(v)}" for k, v in self.options)]
        return f"{self.function}({', '.join(shown)})"

    @property
    def columns(self) -> list[str]:
        if not self.function:
            return [self.arguments[0]]
        inner = self.arguments[: 2 if self.function == "pair" else 1]
        return [column for one in inner if isinstance(one, Call) for column in one.columns]

    def bind(self, *required: str, **optional: Any) -> dict[str, Any]:
        """The arguments by name, as Python would match them to these parameters."""
        names = [*required, *optional]
        given = dict(zip(names, self.arguments, strict=False))
        unknown = [name for name, _ in self.options if name not in names or name in given]
        given.update(self.options)
        if unknown or len(self.arguments) > len(names) or not set(required) <= set(given):
            usage = ", ".join([*required, *(f"{name}=..." for name in optional)])
            raise InputError(f"{self} has the wrong arguments. Write {self.function}({usage}).")
        return optional | given

    def column(self) -> str:
        """The first argument, which must be a plain column."""
        first = self.arguments[0] if self.arguments else None
        if not isinstance(first, Call) or first.function:
            raise InputError(
                f"{self} needs a column's name, without quotes, as its first argument."
            )
        return str(first)

    def scale(self, name: str, value: Any) -> float:
        """The typical size of some effects on the log scale; NaN if it is not given."""
        if value is not None and not (isinstance(value, int | float) and 0 <= value <= 10):
            raise InputError(f"In {self}, {name} must be a number from 0 to 10, such as 0.1.")
        return math.nan if value is None else float(value)

    def whole_number(self, name: str, value: Any, least: int, most: int) -> int:
        if not isinstance(value, int) or not least <= value <= most:
            raise InputError(f"In {self}, {name} must be a whole number from {least} to {most}.")
        return value


Product = tuple[Call, ...]


@dataclass(frozen=True)
class Formula:
    """A response and its terms, main effects first. The intercept is implied."""

    text: str
    response: str
    terms: tuple[Product, ...]

    @property
    def columns(self) -> list[str]:
        """Those that the terms read."""
        return list(dict.fromkeys(c for term in self.terms for call in term for c in call.columns))


def parse_formula(text: str) -> Formula:
    return (_parsed if isinstance(text, str) else _parsed.__wrapped__)(text)


@lru_cache(maxsize=64)
def _parsed(text: str) -> Formula:
    from formulaic.errors import FormulaicError  # slow to import
    from formulaic.parser import DefaultFormulaParser

    reader = _Reader(text)
    try:
        tree = DefaultFormulaParser(include_intercept=False).get_ast(reader.plain)
        if _symbol(tree) != "~" or len(sides := getattr(tree, "args", [])) != 2:
            raise reader.error("it needs a response, then ~, then terms: claims ~ age + fuel")
        response, terms = reader.expand(sides[0]), reader.expand(sides[1])
    except FormulaicError as error:
        raise reader.error(reader.restore(str(error).split("\n")[0].rstrip("."))) from None
    except InputError:
        raise
    except (SyntaxError, ValueError, KeyError, IndexError, AttributeError, RecursionError):
        raise reader.error(
            "check its brackets and commas, and put a column name that is not a plain word, or is "
            "one such as class or in, between backticks"
        ) from None
    if len(response) != 1 or len(response[0]) != 1 or (column := next(iter(response[0]))).function:
        raise reader.error("the left of ~ must be one column")
    order = list(reader.calls)
    products = [tuple(sorted(term, key=order.index)) for term in terms if term]
    return Formula(text, str(column), tuple(sorted(products, key=len)))


def parse_call(text: str) -> Call:
    """One call with literal arguments, such as a prior."""
    reader = _Reader(text)
    try:
        return reader.call(reader.plain.strip())
    except InputError:
        raise
    except (SyntaxError, ValueError, RecursionError):
        raise reader.error("check its brackets and commas") from None


def _show(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_show, value))}]"
    return f'"{value}"' if isinstance(value, str) else str(value)


def _symbol(node: Any) -> str | None:
    return node.operator.symbol if hasattr(node, "operator") else None


class _Reader:
    """Expands formulaic's syntax tree, within limits. Backticked names travel as placeholders."""

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise InputError(f"A formula or prior must be text, not {text!r}.")
        self.text, self.calls = text, dict[Call, None]()
        if len(text) > MOST_CHARACTERS:
            raise self.error(f"it is longer than {MOST_CHARACTERS:,} characters")
        self._names: dict[str, str] = {}
        self.plain = _QUOTED.sub(self._hide, text).replace("\n", " ")
        self.plain = _GROUPINGS.sub(self._crossed, self.plain)
        depth = 0
        for character in _QUOTED.sub("", self.plain):
            depth += (character in "([{") - (character in ")]}")
            if depth > MOST_NESTING:
                raise self.error(f"its brackets are nested more than {MOST_NESTING} deep")

    def _hide(self, match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        placeholder = f"_quoted_{len(self._names)}_"
        self._names[placeholder] = match[2]
        return placeholder

    def _crossed(self, match: re.Match[str]) -> str:
        """iid(a:b) groups by the column "a:b", which a table makes from those two.
        iid(a/b) is iid(a) + iid(a:b)."""
        names = [self.restore(name.strip()) for name in re.split("[:/]", match[1])]
        marks = [*re.findall("[:/]", match[1]), "/"]
        if not all(names):
            raise self.error("iid needs a column on each side of : or /")
        terms = []
        for end in (at + 1 for at, mark in enumerate(marks) if mark == "/"):
            self._names[placeholder := f"_quoted_{len(self._names)}_"] = ":".join(names[:end])
            terms.append(f"iid({placeholder}{match[2]})")
        return f"({' + '.join(terms)})"

    def restore(self, text: str) -> str:
        return re.sub(r"_quoted_\d+_", lambda m: self._names.get(m[0], m[0]), text)

    def error(self, reason: str) -> InputError:
        shown = self.text if len(self.text) <= 200 else self.text[:200] + "..."
        return InputError(f'Cannot read "{shown}": {reason}.')

    def expand(self, node: Any) -> list[frozenset[Call]]:
        symbol = _symbol(node)
        if symbol is None:
            return [self._leaf(node)]
        if symbol in ("**", "^"):
            power = getattr(node.args[1], "token", "")
            if power not in map(str, range(1, MOST_ORDER + 1)):
                raise self.error(f"a power must be from 1 to {MOST_ORDER}")
            terms = base = self.expand(node.args[0])
            if len(base) == 1:
                raise self.error("^ crosses terms and does not square; for that use poly(x, 2)")
            for _ in range(int(power) - 1):
                terms = self._limited(terms + [a | b for a in terms for b in base])
            return terms
        if symbol not in ("+", "-", ":", "*", "/"):
            raise self.error(f"{symbol} is not supported; list the terms, joined by +, : or *")
        *before, right = (self.expand(argument) for argument in node.args)
        left = before[0] if before else []
        if symbol == "-":
            if frozenset() in right:
                raise self.error("the intercept cannot be removed, as it is the tariff's base rate")
            return [term for term in left if term not in right]
        if symbol == "/":
            return self._limited(left + [frozenset().union(*left, b) for b in right])
        crossed = [] if symbol == "+" else [a | b for a in left for b in right]
        return self._limited(crossed if symbol == ":" else left + right + crossed)

    def _limited(self, terms: list[frozenset[Call]]) -> list[frozenset[Call]]:
        terms = list(dict.fromkeys(terms))
        if len(terms) > MOST_TERMS or any(len(term) > MOST_ORDER for term in terms):
            raise self.error(
                f"it expands to more than {MOST_TERMS} terms, or crosses more than {MOST_ORDER}"
            )
        return terms

    def _leaf(self, token: Any) -> frozenset[Call]:
        if token.kind.value == "value":
            if token.token != "1":
                raise self.error(f"{token.token} is not a term; quote a column with backticks")
            return frozenset()
        is_name = token.kind.value == "name"
        call = Call("", (self.restore(token.token),)) if is_name else self.call(token.token)
        self.calls[call] = None
        return frozenset([call])

    def call(self, text: str) -> Call:
        call = self._value(ast.parse(text, mode="eval").body)
        if not isinstance(call, Call):
            raise self.error(f"{self.restore(text)} is not a column or a function of one")
        return call

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Name(id="inf" | "Inf"):
                return math.inf
            case ast.Name() | ast.Attribute() if re.fullmatch(r"[\w.]+", ast.unparse(node)):
                return Call("", (self.restore(ast.unparse(node)),))
            case ast.Constant(value=str() as text):
                return text
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
                return number
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float())):
                return -self._value(node.operand)
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return tuple(map(self._value, items))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=keywords):
                options = tuple((str(k.arg), self._value(k.value)) for k in keywords)
                return Call(name, tuple(map(self._value, arguments)), options)
        shown = self.restore(ast.unparse(node))
        raise self.error(f"{shown} would need computing; add it to the data as a column")
