"""The formula language: a small grammar with a fixed list of names. No text is ever executed."""

import math
import re
from collections.abc import Callable, Collection
from difflib import get_close_matches
from typing import Any

from sgmpi.base import limits, textfile
from sgmpi.base.errors import InputError
from sgmpi.config.expression import Expression, apply, constant, variable

_TOKEN = re.compile(
    r"""\s*(
        (?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?
      | [A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*
      | \*\* | \.[*/^] | [<>=!~]= | && | \|\| | \S
    )""",
    re.VERBOSE | re.ASCII,
)
_TYPOGRAPHY = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{MULTIPLICATION SIGN}": "*", "·": "*"}
    | {"π": " pi ", "²": "**2 ", "³": "**3 ", "≤": "<=", "≥": ">=", "\N{NO-BREAK SPACE}": " "}
)
_SPELLINGS = {
    ".*": "*", "./": "/", ".^": "^", "~=": "!=", "&": "and", "&&": "and", "|": "or", "||": "or",
    "~": "not", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2",
    "arcsinh": "asinh", "arccosh": "acosh", "arctanh": "atanh", "ln": "log", "fabs": "abs",
    "absolute": "abs", "minimum": "min", "maximum": "max", "power": "pow",
}  # fmt: skip
_CONSTANTS = {"pi": math.pi, "e": math.e}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


def _power(base: Expression, exponent: Expression) -> Expression:
    if not abs(exponent.constant or 0) <= limits.EXPONENT:
        raise InputError(
            f"the exponent {exponent.constant:g} exceeds the limit of {limits.EXPONENT}"
        )
    return apply("**", base, exponent)


def _compare(operator: str, left: Expression, right: Expression) -> Expression:
    if operator.startswith(">"):
        return apply(operator.replace(">", "<"), right, left)
    return apply(operator, left, right)


_UNARY = "sqrt cbrt exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf abs"
_ARITY = dict.fromkeys([*_UNARY.split(), "sign", "floor", "ceil", "log10", "log2"], 1)
_ARITY |= dict.fromkeys(["atan2", "min", "max", "mod", "pow", "hypot"], 2) | {"where": 3}
_COMPOSITE: dict[str, Callable[..., Expression]] = {
    "log10": lambda a: apply("log", a) / math.log(10),
    "log2": lambda a: apply("log", a) / math.log(2),
    "hypot": lambda a, b: apply("sqrt", a * a + b * b),
    "pow": _power,
}


def parse(
    text: str,
    dimension: int,
    names: Collection[str] = (),
    look_up: Callable[[str], Expression] | None = None,
) -> Expression:
    """The expression that `text` stands for, in the first `dimension` of x, y and z.

    It may also use the `names`, for which `look_up` gives the expressions.
    """
    if len(text) > limits.FORMULA_CHARACTERS:
        raise InputError(f"the formula exceeds the limit of {limits.FORMULA_CHARACTERS} characters")
    expression = _Parser(text, dimension, names, look_up).formula()
    if not all(math.isfinite(node.constant or 0) for node in expression.nodes()):
        raise InputError("a constant in the formula evaluates to NaN or infinity, everywhere")
    return expression


def is_built_in(name: str) -> bool:
    """E is not, as it is Young's modulus to everyone who defines it."""
    return name != "E" and _spelled(name) in _BUILT_IN


_BUILT_IN = {*_ARITY, *_CONSTANTS, "x", "y", "z", "and", "or", "not"}


def _spelled(token: str) -> str:
    name = re.sub(r"^(np|numpy|math)\.", "", token.lower())
    return _SPELLINGS.get(name, name)


def _canonical(token: str) -> str:
    name = _spelled(token)
    return name if name in _BUILT_IN or not token[0].isalpha() else token


class _Parser:
    """Recursive descent, one method for each level of precedence, the loosest first."""

    def __init__(self, text: str, dimension: int, names: Collection[str], look_up: Any) -> None:
        tokens = _TOKEN.findall(text.translate(_TYPOGRAPHY))
        self._tokens = ["", *(each if each in names else _canonical(each) for each in tokens), ""]
        self._names, self._look_up = names, look_up
        self._place, self._depth = 1, 0
        self._variables = "xyz"[:dimension]

    def formula(self) -> Expression:
        if not self._next:
            raise InputError("the formula is empty")
        expression = self._either()
        if self._next:
            raise self._unexpected()
        return expression

    @property
    def _next(self) -> str:
        return self._tokens[self._place]

    def _take(self, *choices: str) -> str:
        """Step over the next token if it is one of the choices."""
        token = self._next
        self._place += token in choices
        return token if token in choices else ""

    def _chain(self, operand: Callable[[], Expression], *operators: str) -> Expression:
        left = operand()
        while operator := self._take(*operators):
            left = apply("mod" if operator == "%" else operator, left, operand())
        return left

    def _nested(self, part: Callable[[], Expression]) -> Expression:
        self._depth += 1
        if self._depth > limits.FORMULA_NESTING:
            raise InputError(f"the formula is nested beyond the limit of {limits.FORMULA_NESTING}")
        expression = part()
        self._depth -= 1
        return expression

    def _either(self) -> Expression:
        return self._chain(lambda: self._chain(self._comparison, "and"), "or")

    def _comparison(self) -> Expression:
        if self._take("not"):
            return apply("==", self._nested(self._comparison), 0)
        left, result = self._sum(), None
        while operator := self._take(*_COMPARISONS):
            right = self._sum()
            test = _compare(operator, left, right)
            left, result = right, test if result is None else result * test
        return left if result is None else result

    def _sum(self) -> Expression:
        return self._chain(lambda: self._chain(self._signed, "*", "/", "%"), "+", "-")

    def _signed(self, in_caret: bool = False) -> Expression:
        if sign := self._take("+", "-"):
            operand = self._nested(lambda: self._signed(in_caret))
            return -operand if sign == "-" else operand
        base = self._atom()
        if not (operator := self._take("**", "^")):
            return base
        if in_caret:
            raise InputError("a^b^c is ambiguous, as MATLAB and Python differ: add parentheses")
        return _power(base, self._nested(lambda: self._signed(operator == "^")))

    def _atom(self) -> Expression:
        token = self._next
        if self._take("("):
            return self._closed(self._nested(self._either))
        if re.match(r"\.?[0-9]", token):
            self._place += 1
            return constant(textfile.number(token))
        if not re.match("[A-Za-z_]", token):
            raise self._unexpected()
        self._place += 1
        if token in self._names:
            return self._look_up(token)
        if token in _ARITY:
            return self._call(token)
        if token in _CONSTANTS:
            return constant(_CONSTANTS[token])
        if token in tuple(self._variables):
            return variable(self._variables.index(token))
        raise self._unknown(token)

    def _call(self, name: str) -> Expression:
        if not self._take("("):
            raise InputError(f"'{name}' needs its argument in parentheses, as in {name}(x)")
        arguments = [self._nested(self._either)]
        while self._take(","):
            arguments.append(self._nested(self._either))
        self._closed(arguments[0])
        if len(arguments) != _ARITY[name]:
            hint = "; a decimal comma must be a point" if len(arguments) > _ARITY[name] else ""
            raise InputError(
                f"'{name}' takes {_ARITY[name]} argument(s), not {len(arguments)}{hint}"
            )
        return _COMPOSITE[name](*arguments) if name in _COMPOSITE else apply(name, *arguments)

    def _closed(self, expression: Expression) -> Expression:
        if not self._take(")"):
            raise self._unexpected() if self._next else InputError("a '(' is never closed")
        return expression

    def _unknown(self, name: str) -> InputError:
        if name == "z":
            return InputError("the formula uses 'z', but the geometry is 2D")
        if set(name) <= set(self._variables):
            return InputError(
                f"unknown name '{name[:40]}'; for a product, write {'*'.join(name[:9])}"
            )
        close = get_close_matches(name.rpartition(".")[2], [*self._names, *_ARITY, *_CONSTANTS], 1)
        if close:
            return InputError(f"unknown name '{name[:40]}'; did you mean '{close[0]}'?")
        return InputError(
            f"unknown name '{name[:40]}'; a formula may use {', '.join(self._variables)}, pi, e, "
            "functions such as sin, and the names in [parameters]"
        )

    def _unexpected(self) -> InputError:
        before, token = self._tokens[self._place - 1][:40], self._next[:40]
        if not token:
            return InputError(f"the formula ends too early, after '{before}'")
        if token == ",":
            return InputError(
                f"a comma after '{before}': a decimal comma must be a point, as in 1.5"
            )
        if token == "=":
            return InputError(
                "'=' is not allowed: give the right-hand side alone, or == to compare"
            )
        if re.match(r"[\w(]|\.\d", token, re.ASCII) and re.search(r"[\w).]$", before):
            return InputError(
                f"an operator is missing between '{before}' and '{token}'; "
                f"for a product, write {before}*{token}"
            )
        return InputError(f"unexpected {token!r}" + (f" after '{before}'" if before else ""))
