"""Reading config files and command-line overrides, and laying them over the defaults."""

import codecs
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic.fields import FieldInfo

from saltflow.campaign.config.schema import Config
from saltflow.errors import InputError
from saltflow.keys.values import kinds_in, sections_in

_NULL = "tag:yaml.org,2002:null"
_SECTIONS = (
    "physics fine calibration hindcast forecast ensembles assimilations verification dask cluster resources".split()
)
_MAX_BYTES = 1_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class _ConfigLoader(yaml.SafeLoader):
    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"the key {key.value} appears twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _integer(loader: _ConfigLoader, node: Any) -> int | str:
    """Decimal only: YAML 1.1 would read 064 as 52, and 1:30 as 90."""
    text = loader.construct_scalar(node)
    return int(text) if text.lstrip("+-").replace("_", "").isdigit() else text


_ConfigLoader.add_constructor("tag:yaml.org,2002:int", _integer)
_ConfigLoader.add_constructor("tag:yaml.org,2002:timestamp", lambda loader, node: node.value)


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    return data.decode("utf-8-sig")


def field_at(key: str, within: Any = Config) -> FieldInfo | None:
    """What the schema declares for a dotted key. The entries of a list take no index."""
    name, _, rest = key.partition(".")
    for section in sections_in(within):
        if field := section.model_fields.get(name):
            return field_at(rest, field.annotation) if rest else field
    return None


def _annotation(within: Any, key: str) -> Any:
    field = field_at(key, within)
    return field.annotation if field else Any


def _is_bare_section(node: Any, annotation: Any) -> bool:
    is_section = bool(sections_in(annotation)) and str not in kinds_in(annotation)
    return is_section and node.tag == _NULL and not node.value


def _follow_schema(node: Any, annotation: Any) -> None:
    """Keep the values of text keys as they were typed, and drop sections that hold only comments."""
    if annotation is Any:
        return
    if isinstance(node, yaml.MappingNode):
        pairs = [(key, value, _annotation(annotation, str(key.value))) for key, value in node.value]
        node.value = [(key, value) for key, value, inner in pairs if not _is_bare_section(value, inner)]
        for _, value, inner in pairs:
            _follow_schema(value, inner)
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _follow_schema(item, annotation)
    elif node.tag != _NULL and set(kinds_in(annotation)) <= {str, type(None)}:
        node.tag = "tag:yaml.org,2002:str"


def _parse(text: str, origin: str, annotation: Any = Config) -> Any:
    try:
        loader = _ConfigLoader(text)
        if (document := loader.get_single_node()) is None:
            return None
        _follow_schema(document, annotation)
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
        content = _parse(_decode(data), str(path))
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
    annotation = _annotation(Config, keys)
    overlay: Any = written if keys in ("results", "fine.folder") else _parse(written, f"--config {keys}", annotation)
    for key in reversed(keys.split(".")):
        overlay = {key: overlay}
    return dict(overlay)


def merge(base: Mapping[str, Any], overlays: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    merged = dict(base)
    for overlay in overlays:
        for key, value in overlay.items():
            if value is None and isinstance(merged.get(key), Mapping | list) and key in _SECTIONS:
                continue  # as another YAML reader gives a section that holds only comments
            both_nested = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
            merged[key] = merge(merged[key], [value]) if both_nested else value
    return merged
