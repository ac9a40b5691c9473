"""Formulas in x and y. They are parsed and evaluated node by node, never run as Python."""

import ast
import warnings
from typing import Any

import numpy as np

from saltflow.errors import InputError
from saltflow.geometry import grid

MAX_LENGTH = 2000
FUNCTIONS: dict[str, np.ufunc] = {
    name: getattr(np, name)
    for name in "sin cos tan sinh cosh tanh arctan arctan2 exp log sqrt abs sign hypot minimum maximum".split()
}
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}


def _value(node: ast.expr, names: dict[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return float(number)
        case ast.Name(id=name) if name in names:
            return names[name]
        case ast.UnaryOp(op=operator, operand=operand) if type(operator) in _OPERATORS:
            return _OPERATORS[type(operator)](_value(operand, names))
        case ast.BinOp(op=operator, left=left, right=right) if type(operator) in _OPERATORS:
            return _OPERATORS[type(operator)](_value(left, names), _value(right, names))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in FUNCTIONS:
            if len(arguments) != FUNCTIONS[name].nin:
                raise InputError(f"{name} takes {FUNCTIONS[name].nin} argument(s), not {len(arguments)}")
            return FUNCTIONS[name](*(_value(argument, names) for argument in arguments))
    raise InputError(
        f"a formula cannot hold {ast.unparse(node)[:60]!r}; "
        f"use numbers, x, y, pi, e, + - * / ^ and {', '.join(FUNCTIONS)}"
    )


def evaluate(formula: str, cells: int, height: float = 1.0) -> grid.Array:
    """The formula at the vertices of a basin of width 1; y runs to `height`."""
    if len(formula) > MAX_LENGTH:
        raise InputError(f"a formula may have {MAX_LENGTH} characters; give a field this intricate as a NetCDF file")
    x, y = grid.axis(cells)[None, :], grid.axis(cells, grid.rows_for(cells, height))[:, None]
    text = " ".join(formula.replace("^", "**").replace("\N{MINUS SIGN}", "-").split())
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            values = _value(ast.parse(text, mode="eval").body, {"x": x, "y": y, "pi": np.pi, "e": np.e})
    except InputError:
        raise
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise InputError(f"cannot read the formula {formula[:60]!r}; write it like 0.1*sin(8*pi*x)") from None
    field = np.broadcast_to(values, (y.size, x.size)).astype(float)
    if not np.isfinite(field).all():
        row, column = np.argwhere(~np.isfinite(field))[0]
        raise InputError(f"the formula {formula[:60]!r} is not finite at x={column / cells:g}, y={row / cells:g}")
    return field
