"""Reading config files and command-line overrides, and laying them over the defaults."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from saltflow.campaign.config.schema import Config
from saltflow.conventions.text import encoding_of
from saltflow.errors import InputError
from saltflow.keys.times import SUFFIX, twin_of
from saltflow.keys.values import fields_of, is_section, kinds_in

FIELDS = dict(fields_of(Config))
_TWINS = {twin_of(key.rpartition(".")[2]) for key in FIELDS if key.endswith(SUFFIX)}
_NULL = "tag:yaml.org,2002:null"
_SECTIONS = (
    "physics fine calibration hindcast forecast ensembles assimilations verification dask cluster resources".split()
)
_MAX_BYTES = 1_000_000


class _ConfigLoader(yaml.SafeLoader):
    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key {key.value} appears twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _integer(loader: _ConfigLoader, node: Any) -> int | str:
    """Decimal only: YAML 1.1 would read 064 as 52, and 1:30 as 90."""
    text = loader.construct_scalar(node)
    return int(text) if text.lstrip("+-").replace("_", "").isdigit() else text


_ConfigLoader.add_constructor("tag:yaml.org,2002:int", _integer)
_ConfigLoader.add_constructor("tag:yaml.org,2002:timestamp", lambda loader, node: node.value)


def _follow_schema(node: Any, key: str) -> bool:
    """Keeps the values of text keys as they were typed. False for a section that holds only comments."""
    kinds = set(kinds_in(FIELDS[key].annotation)) if key in FIELDS else set()
    if isinstance(node, yaml.MappingNode) and (kinds or not key):
        node.value = [pair for pair in node.value if _follow_schema(pair[1], f"{key}.{pair[0].value}".lstrip("."))]
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _follow_schema(item, key)
    elif node.tag == _NULL:
        return bool(node.value) or str in kinds or not any(map(is_section, kinds))
    elif kinds and kinds <= {str, type(None)}:
        node.tag = "tag:yaml.org,2002:str"
    return True


def _parse(text: str, origin: str, key: str = "") -> Any:
    try:
        loader = _ConfigLoader(text)
        if (document := loader.get_single_node()) is None:
            return None
        _follow_schema(document, key)
        return loader.construct_document(document)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = "; indent with spaces, not tabs" if "\\t" in str(error.problem) else ""
        hint += "; replace the non-breaking spaces with plain ones" if "\N{NO-BREAK SPACE}" in text else ""
        raise InputError(f"{origin}{line}: not valid YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{origin}: not valid YAML: {str(error).splitlines()[0]}") from None


def read_file(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise InputError(f"{path} is over {_MAX_BYTES} bytes, which no config needs; is it the right file?")
        content = _parse(data.decode(encoding_of(data)), str(path))
    except OSError as error:
        raise InputError(f"cannot read the config file {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: not UTF-8 or UTF-16 text; save the file as UTF-8") from None
    if not isinstance(content, dict | None):
        raise InputError(f"{path} must hold keys and values, like `seed: 2`")
    return content or {}


def read_assignment(text: str) -> dict[str, Any]:
    """`fine.cells=128` or `fine={cells: 128}` as an overlay."""
    keys, equals, written = text.partition("=")
    if not equals:
        raise InputError(f"--config takes key=value, not {text!r}; put targets before --config")
    overlay: Any = written if keys in ("results", "fine.folder") else _parse(written, f"--config {keys}", keys)
    for key in reversed(keys.split(".")):
        overlay = {key: overlay}
    return dict(overlay)


def merge(base: Mapping[str, Any], overlays: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """A later overlay wins, also where it gives a time as `X` and an earlier one as `X_ett`, or the other way."""
    merged = dict(base)
    for overlay in overlays:
        for twin in _TWINS & {twin_of(str(key)) for key in overlay}:
            merged.pop(twin if twin + SUFFIX in overlay else twin + SUFFIX, None)
        for key, value in overlay.items():
            if value is None and isinstance(merged.get(key), Mapping | list) and key in _SECTIONS:
                continue  # as another YAML reader gives a section that holds only comments
            both_nested = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
            merged[key] = merge(merged[key], [value]) if both_nested else value
    return merged


def entries(values: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Each key that is set, such as `ensembles[0].cells`, with the section that holds it and its name there."""
    if isinstance(values, list):
        for index, entry in enumerate(values):
            yield from entries(entry, f"{key}[{index}]")
    elif isinstance(values, Mapping):
        for name, value in values.items():
            yield (whole := f"{key}.{name}".lstrip(".")), values, name
            yield from entries(value, whole)
