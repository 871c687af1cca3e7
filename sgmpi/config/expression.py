"""Expressions in x, y and z: built, differentiated, and evaluated on arrays.

Equal subexpressions are one object, so a derived source term evaluates each of them once.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from operator import itemgetter
from typing import Any, TypeAlias
from weakref import WeakValueDictionary

import numpy as np

Operand: TypeAlias = "Expression | float"


def _indicator(test: Callable) -> Callable:
    return lambda *values: np.asarray(test(*values), dtype=float)


def _erf(value: Any) -> Any:
    from scipy.special import erf

    return erf(value)


_EVALUATE: dict[str, Callable] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power,
    "negative": np.negative, "sqrt": np.sqrt, "cbrt": np.cbrt, "exp": np.exp, "log": np.log,
    "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "atan2": np.arctan2,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh,
    "asinh": np.arcsinh, "acosh": np.arccosh, "atanh": np.arctanh, "erf": _erf,
    "abs": np.abs, "sign": np.sign, "floor": np.floor, "ceil": np.ceil, "mod": np.mod,
    "min": np.minimum, "max": np.maximum, "where": np.where,
    "<": _indicator(np.less), "<=": _indicator(np.less_equal),
    "==": _indicator(np.equal), "!=": _indicator(np.not_equal),
    "and": _indicator(np.logical_and), "or": _indicator(np.logical_or),
    "tuple": lambda *values: values,
}  # fmt: skip

# The derivative of f(a) with respect to a, given a and f.
_SLOPE: dict[str, Callable[["Expression", "Expression"], Operand]] = {
    "negative": lambda a, f: -1,
    "sqrt": lambda a, f: 0.5 / f,
    "cbrt": lambda a, f: 1 / (3 * f * f),
    "exp": lambda a, f: f,
    "log": lambda a, f: 1 / a,
    "sin": lambda a, f: apply("cos", a),
    "cos": lambda a, f: -apply("sin", a),
    "tan": lambda a, f: 1 + f * f,
    "asin": lambda a, f: 1 / apply("sqrt", 1 - a * a),
    "acos": lambda a, f: -1 / apply("sqrt", 1 - a * a),
    "atan": lambda a, f: 1 / (1 + a * a),
    "sinh": lambda a, f: apply("cosh", a),
    "cosh": lambda a, f: apply("sinh", a),
    "tanh": lambda a, f: 1 - f * f,
    "asinh": lambda a, f: 1 / apply("sqrt", a * a + 1),
    "acosh": lambda a, f: 1 / apply("sqrt", a * a - 1),
    "atanh": lambda a, f: 1 / (1 - a * a),
    "erf": lambda a, f: 2 / np.sqrt(np.pi) * apply("exp", -a * a),
    "abs": lambda a, f: apply("sign", a),
}

# A quotient may jump where its divisor vanishes, as x/abs(x) does.
_DISCONTINUOUS = {"<", "<=", "==", "!=", "and", "or", "where", "sign", "floor", "ceil", "mod"}
_DISCONTINUOUS |= {"atan2", "/", "**", "opaque"}

_known: "WeakValueDictionary[tuple, Expression]" = WeakValueDictionary()


class Expression:
    """A node of an expression. Call it with the arrays x, y[, z], which need only broadcast.

    A leaf has a `payload`: a constant's value, a variable's axis, a Python function, or an
    uncertain parameter's name and mean. That stands for its mean until `at` gives it a value.
    """

    def __init__(self, operation: str, operands: tuple["Expression", ...], payload: Any) -> None:
        self.operation, self.operands, self.payload = operation, operands, payload

    @property
    def constant(self) -> float | None:
        return self.payload if self.operation == "constant" else None

    @cached_property
    def may_jump(self) -> bool:
        """False only for a formula that is continuous wherever it is finite."""
        by_constant = (n for n in self.nodes() if n.operation == "/" and n.operands[1].constant)
        return any(node.operation in _DISCONTINUOUS for node in {*self.nodes()} - {*by_constant})

    @cached_property
    def parameters(self) -> frozenset[str]:
        """The uncertain ones in it."""
        return frozenset(n.payload[0] for n in self.nodes() if n.operation == "parameter")

    @cached_property
    def is_spatial(self) -> bool:
        return any(node.operation in ("variable", "opaque") for node in self.nodes())

    def at(self, values: Mapping[str, float]) -> "Expression":
        """With these values of its parameters. It is quick, but can only be evaluated."""
        if not self.parameters:
            return self
        registers = list(self._plan[0])
        for register, name in self._parameter_registers:
            registers[register] = np.float64(values[name])
        function = partial(self._run, registers)
        return opaque(function) if self.is_spatial else constant(function(()))

    def at_means(self) -> "Expression":
        """With constants in place of its parameters."""
        if not self.parameters:
            return self
        new: dict[Expression, Expression] = {}
        for node in self.nodes():
            if node.operands:
                new[node] = apply(node.operation, *(new[each] for each in node.operands))
            else:
                new[node] = constant(node.payload[1]) if node.operation == "parameter" else node
        return new[self]

    def __add__(self, other: Operand) -> "Expression":
        return apply("+", self, other)

    def __sub__(self, other: Operand) -> "Expression":
        return apply("-", self, other)

    def __mul__(self, other: Operand) -> "Expression":
        return apply("*", self, other)

    def __truediv__(self, other: Operand) -> "Expression":
        return apply("/", self, other)

    def __neg__(self) -> "Expression":
        return apply("negative", self)

    def __rsub__(self, other: float) -> "Expression":
        return apply("-", other, self)

    def __rtruediv__(self, other: float) -> "Expression":
        return apply("/", other, self)

    def __radd__(self, other: float) -> "Expression":
        return apply("+", other, self)

    def __rmul__(self, other: float) -> "Expression":
        return apply("*", other, self)

    def nodes(self) -> Iterator["Expression"]:
        """Every subexpression once, after its operands. Long sums are too deep for recursion."""
        seen, stack = set(), [(self, False)]
        while stack:
            node, expanded = stack.pop()
            if expanded:
                yield node
            elif node not in seen:
                seen.add(node)
                stack += [(node, True), *((operand, False) for operand in node.operands[::-1])]

    def derivative(self, axis: int) -> "Expression":
        """∂/∂x_axis, piece by piece: jumps and kinks add no delta terms."""
        slopes: dict[Expression, Expression] = {}
        for node in self.nodes():
            slopes[node] = _expression(_chain(node, [slopes[a] for a in node.operands], axis))
        return slopes[self]

    @cached_property
    def _program(self) -> list[tuple[str, tuple[int, ...], Any]]:
        places = {node: place for place, node in enumerate(self.nodes())}
        return [(n.operation, tuple(places[a] for a in n.operands), n.payload) for n in places]

    @cached_property
    def _plan(self) -> tuple[list[Any], list[tuple[int, Callable, tuple[int, ...]]]]:
        """Registers with the constants in them, and steps that each write one register.

        The last register holds the coordinates. The others are reused, to free arrays early.
        """
        last_use = {i: step for step, (_, inputs, _) in enumerate(self._program) for i in inputs}
        registers: list[Any] = [None] * (len(self._program) + 1)
        steps, homes = [], []
        free: list[int] = []
        for step, (operation, inputs, payload) in enumerate(self._program):
            if operation in ("constant", "parameter"):
                registers[step] = np.float64(payload if operation == "constant" else payload[1])
                homes.append(step)
                continue
            free += [homes[i] for i in set(inputs) if last_use[i] == step]
            homes.append(free.pop() if free else step)
            if inputs:
                steps.append((homes[step], _EVALUATE[operation], tuple(homes[i] for i in inputs)))
            else:
                leaf = itemgetter(payload) if operation == "variable" else payload
                steps.append((homes[step], leaf, (-1,)))
        return registers, steps

    @cached_property
    def _parameter_registers(self) -> list[tuple[int, str]]:
        steps = enumerate(self._program)
        return [(n, payload[0]) for n, (operation, _, payload) in steps if operation == "parameter"]

    def __call__(self, *x: Any) -> Any:
        return self._run(self._plan[0], x)

    def _run(self, constants: list[Any], x: tuple) -> Any:
        steps = self._plan[1]
        values, target = [*constants[:-1], x], 0
        with np.errstate(all="ignore"):  # the callers look for NaN, and can say where it is
            for target, function, inputs in steps:
                if len(inputs) == 2:  # by far the most common, and twice as fast written out
                    values[target] = function(values[inputs[0]], values[inputs[1]])
                else:
                    values[target] = function(*[values[i] for i in inputs])
        return values[target]

    def __reduce__(self) -> tuple:
        return _rebuild, (self._program,)


def _rebuild(program: list[tuple[str, tuple[int, ...], Any]]) -> Expression:
    nodes: list[Expression] = []
    for operation, operands, payload in program:
        nodes.append(_node(operation, tuple(nodes[i] for i in operands), payload))
    return nodes[-1]


def _node(operation: str, operands: tuple[Expression, ...], payload: Any = None) -> Expression:
    return _known.setdefault(
        (operation, operands, payload), Expression(operation, operands, payload)
    )


def _expression(value: Operand) -> Expression:
    return value if isinstance(value, Expression) else constant(value)


def constant(value: float) -> Expression:
    return _node("constant", (), float(value) + 0.0)


def variable(axis: int) -> Expression:
    return _node("variable", (), axis)


def parameter(name: str, mean: float) -> Expression:
    return _node("parameter", (), (name, mean))


def opaque(function: Any) -> Expression:
    """A leaf that calls `function((x, y[, z]))`, and gets its slopes from `function.derivative`."""
    return _node("opaque", (), function)


def jointly(expressions: list[Expression]) -> Expression:
    """Evaluates to the tuple of their values. Nothing else can be done with it."""
    return _node("tuple", tuple(expressions))


def apply(operation: str, *arguments: Operand) -> Expression:
    """The operation on its arguments, with constants folded."""
    operands = tuple(map(_expression, arguments))
    values = [operand.constant for operand in operands]
    if None not in values:
        with np.errstate(all="ignore"):
            return constant(_EVALUATE[operation](*values))
    match operation, values:
        case ("+", [0, _]) | ("*", [1, _]):
            return operands[1]
        case ("+" | "-", [_, 0]) | ("*" | "/" | "**", [_, 1]):
            return operands[0]
        case ("*", [0, _] | [_, 0]) | ("/", [0, _]) | ("where", [_, 0, 0]):
            return constant(0)
        case ("-", [0, _]) | ("*", [-1, _]):
            return -operands[1]
        case "**", [_, float(n)] if n.is_integer() and abs(n) <= 16:
            return _whole_power(operands[0], int(n))
    return _node(operation, operands)


def _whole_power(base: Expression, n: int) -> Expression:
    """Products are many times faster than NumPy's general power."""
    if n <= 0:
        return 1 / _whole_power(base, -n) if n else constant(1)
    root = _whole_power(base, n // 2)
    return root * root * (base if n % 2 else 1)


def _chain(node: Expression, slopes: Sequence[Expression], axis: int) -> Operand:
    """The derivative of a node, from those of its operands."""
    match node.operation, node.operands, slopes:
        case "variable", _, _:
            return float(node.payload == axis)
        case "opaque", _, _:
            return opaque(node.payload.derivative(axis))
        case "+" | "-", _, [da, db]:
            return apply(node.operation, da, db)
        case "*", [a, b], [da, db]:
            return 2 * a * da if a is b else da * b + a * db
        case "/", [a, b], [da, db]:
            return (da - node * db) / b
        case "**", [a, b], [da, db]:
            return b * apply("**", a, b - 1) * da + node * apply("log", a) * db
        case "atan2", [a, b], [da, db]:
            return (b * da - a * db) / (a * a + b * b)
        case "mod", [a, b], [da, db]:
            return da - apply("floor", a / b) * db
        case "min", [a, b], [da, db]:
            return apply("where", apply("<", a, b), da, db)
        case "max", [a, b], [da, db]:
            return apply("where", apply("<", b, a), da, db)
        case "where", [test, _, _], [_, da, db]:
            return apply("where", test, da, db)
        case name, [a], [da] if name in _SLOPE:
            return da * _SLOPE[name](a, node)
    return 0  # constants, comparisons and steps
