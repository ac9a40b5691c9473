"""Land, from a formula or from a map in a file. A cell is land if its centre is, or if more than half of it is."""

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np

from saltflow.errors import InputError
from saltflow.geometry import formula, grid
from saltflow.geometry.basin import Basin
from saltflow.geometry.coasts import check_cells
from saltflow.geometry.grid import Array

COMPARISONS: dict[type, np.ufunc] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


def _holds(node: ast.expr, cells: int, height: float) -> Array:
    def at_centres(term: ast.expr) -> Array:
        return formula.evaluate(ast.unparse(term), 2 * cells, height)[1::2, 1::2]

    match node:
        case ast.BoolOp(op=operator, values=parts):
            join = np.logical_and if isinstance(operator, ast.And) else np.logical_or
            return np.asarray(join.reduce([_holds(part, cells, height) for part in parts]))
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return ~_holds(operand, cells, height)
        case ast.Compare(left=left, ops=signs, comparators=others) if {*map(type, signs)} <= {*COMPARISONS}:
            sides = [at_centres(side) for side in (left, *others)]
            return np.all([COMPARISONS[type(sign)](*sides[k : k + 2]) for k, sign in enumerate(signs)], axis=0)
    raise InputError(
        f"{ast.unparse(node)[:60]!r} is not a condition; say where land is with < or >, joined by `and`, `or` and "
        "`not`, as in hypot(x - 0.5, y - 0.25) < 0.1. For a file, write {file: ...}"
    )


def _from_formula(text: str, cells: int, height: float) -> Array:
    if len(text) > formula.MAX_LENGTH:
        raise InputError(f"a formula may have {formula.MAX_LENGTH} characters; give such a coast as a NetCDF file")
    plain = " ".join(text.replace("^", "**").replace("\N{MINUS SIGN}", "-").split())
    try:
        return _holds(ast.parse(plain, mode="eval").body, cells, height)
    except InputError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"cannot read {text[:60]!r}; write it like hypot(x - 0.5, y - 0.25) < 0.1, or a file as {{file: ...}}"
        ) from None


def wet_cells(
    land: str | Mapping[str, Any], cells: int, height: float, periodic: bool
) -> tuple[Array, list[str], list[str]]:
    """`[y cell, x cell]`, True in the water; notes on how it was read; and warnings."""
    check_cells(cells * grid.rows_for(cells, height))
    if isinstance(land, str):
        dry, notes, doubts = _from_formula(land, cells, height), list[str](), list[str]()
        hint = f"x runs from 0 to 1 and y from 0 to {height:g}, in basin widths"
    else:
        from saltflow.sources import land_file  # imports xarray, which a formula does without

        dry, notes, doubts = land_file.dry_cells(land, cells, height)
        hint = f"{notes[0]} If that is wrong, set physics.land.where"
    if dry.all() or not dry.any():
        raise InputError(f"leaves no {'water' if dry.any() else 'land'} at {cells} cells. {hint}")
    basin = Basin(cells, height, periodic, ~dry)
    notes.append(
        f"Water covers {basin.wet_cells.mean():.1%} of the rectangle. Islands: {basin.islands}. "
        f"Lakes, which are cut off from the sea and left out: {basin.lakes}."
    )
    if (lost := 1 - basin.wet_cells.sum() / np.count_nonzero(~dry)) > 0.1:
        doubts.append(f"{lost:.0%} of the water is cut off from the largest sea and left out; widen its straits")
    return ~dry, notes, doubts
