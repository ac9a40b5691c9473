"""Writes docs/api.md from the docstrings of the public names.

.venv/bin/python docs/write_api.py
"""

import ast
import dataclasses
import inspect
import pkgutil
import re
import sys
import textwrap
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import saltflow

PAGE = Path(__file__).with_name("api.md")
# In the order in which a user meets them. The other names of `saltflow` follow.
FIRST = "Sea open_flow fit_flow open_observations forecast Method assimilate"
GIVEN_IN_THE_DOCS = ["saltflow.conventions.scales.Scales", "saltflow.files.warnings.of"]
FOR_A_STAGE = {
    "saltflow.campaign.stages.job": "Job Cost Inputs Settings",
    "saltflow.campaign.stages.calibration": "Truth",
    "saltflow.campaign.launch.job": "run_job Settings",
    "saltflow.files": "netcdf.read_basin truth.read_snapshots",
    "saltflow.products": "product.write",
    "saltflow.products.variables": "described Quantity",
}
# Members that serve the rest of the library, and promise nothing.
INTERNAL = {
    "Basin": "coasts scheme waves checked variables budget_terms extended_to_walls lattice norms rms_vorticity",
    "Solver": "snapshot restore checked_noise advance_below band_vorticity band_streamfunction",
    "Method": "amplitude_at starting_flow state_of starting_state scaled_by",
    "Scales": "epoch y_unit_m model_position model_time",
}
HEAD = """# API reference

<!-- Made from the docstrings by docs/write_api.py. Edit those, and run it again. -->

Begin with `Sea`, which takes files to a forecast in SI units. [Python](python.md) shows these names at work, and the
[glossary](glossary.md) explains the terms.

The functions on arrays count lengths in basin widths and times in time units, unless a name ends in `_ett` or the text
says otherwise. Arrays are NumPy's, and brackets give their axes: `[y, x]` has a value at each vertex of the grid.
"""


class _Bare(str):
    def __repr__(self) -> str:
        return str(self)


def _default(value: Any) -> Any:
    """Long defaults are given by what they are."""
    if len(repr(value)) < 40:
        return value
    return _Bare("<the paper's>" if isinstance(value, str) else f"{type(value).__name__}()")


def _call(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    parameters = [
        each.replace(annotation=each.empty, default=_default(each.default))
        for each in signature.parameters.values()
        if each.name != "self"
    ]
    return name + str(inspect.Signature(parameters))


def _result(function: Any) -> type | None:
    """The class that a function returns, if it is saltflow's."""
    result = inspect.signature(function).return_annotation
    result = getattr(sys.modules[function.__module__], result, None) if isinstance(result, str) else result
    return result if inspect.isclass(result) and result.__module__.startswith("saltflow.") else None


def own_docstring(name: str, value: Any) -> str:
    """Empty if there is none. A constant's follows its assignment, and one that `dataclass` made up does not count."""
    if callable(value):
        return ast.get_docstring(ast.parse(textwrap.dedent(inspect.getsource(value))).body[0]) or ""
    source = inspect.getsource(import_module(f"saltflow.{saltflow.HOMES[name]}"))
    found = re.search(rf'^{name} = .*\n"""(.*?)"""', source, re.MULTILINE)
    return found[1] if found else ""


def public() -> dict[str, Any]:
    """By heading. The class of a function's result comes after that function."""
    names = [f"saltflow.{name}" for name in [*FIRST.split(), *saltflow.__all__]]
    named = {name: pkgutil.resolve_name(name) for name in [*names, *GIVEN_IN_THE_DOCS]}
    found = {}
    for name, value in named.items():
        found[name] = value
        if inspect.isfunction(value) and (result := _result(value)) and result not in named.values():
            found[result.__name__] = result
    return found


def members(owner: Any) -> Iterator[tuple[str, Any]]:
    """Each public method or property of a class, as it is written in use, with its function."""
    bases = [base for base in getattr(owner, "__mro__", ()) if base.__module__.startswith("saltflow.")]
    for name, member in {name: member for base in reversed(bases) for name, member in vars(base).items()}.items():
        if name.startswith("_") or name in INTERNAL.get(owner.__name__, "").split():
            continue
        if isinstance(member, property):
            yield name, member.fget
        elif inspect.isroutine(member):
            yield _call(name, getattr(owner, name)), getattr(owner, name)


def _section(heading: str, value: Any) -> Iterator[str]:
    name = heading.rpartition(".")[2]
    yield f"## {heading}"
    if not callable(value):
        yield f"```text\n{name} = {value!r}\n```"
    elif inspect.isclass(value) and issubclass(value, Exception):
        yield f"A kind of {' and '.join(f'`{base.__name__}`' for base in value.__bases__)}."
    elif name != heading:  # a result is not made by hand
        result = _result(value) if inspect.isfunction(value) else None
        call = _call(name, value) + (f" -> {result.__name__}" if result else "")
        yield f"```text\n{textwrap.fill(call, 116, subsequent_indent='    ')}\n```"
    yield own_docstring(name, value)
    if rows := [f"| `{use}` | {' '.join(own_docstring(use, member).split())} |" for use, member in members(value)]:
        yield "\n".join(["| member | meaning |", "|---|---|", *rows])


def _contents() -> str:
    links = [f"[{name.removeprefix('saltflow.')}](#{name.lower().replace('.', '')})" for name in public()]
    return textwrap.fill(" · ".join(links), 120, break_on_hyphens=False)


def _for_a_stage() -> Iterator[str]:
    yield "## For a stage of your own"
    yield "[Development](development.md#adding-a-stage) shows these at work."
    lines = []
    for home, names in FOR_A_STAGE.items():
        for name in names.split():
            value, use = pkgutil.resolve_name(f"{home}.{name}"), f"{home}.{name}"
            is_called = inspect.isfunction(value) or dataclasses.is_dataclass(value)
            lines.append(f"- `{_call(use, value) if is_called else use}`")
    yield "\n".join(lines)


def page() -> str:
    sections = (part for item in public().items() for part in _section(*item))
    return "\n\n".join([HEAD.strip(), _contents(), *sections, *_for_a_stage()]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
