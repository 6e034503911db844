"""Reading YAML so that values stay text, keys cannot repeat, and each key's line is known."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from sem_core.errors import InputError
from sem_core.tables.files import read_text

MAX_BYTES = 2**20
MAX_DEPTH = 20
MAX_VALUES = 100_000
_NULLS = ("null", "Null", "NULL")
_HINT = (
    "Indent with spaces, and put quotes around a value that starts with { or * or holds a colon."
)

Keys = tuple[str, ...]


@dataclass(frozen=True)
class Document:
    """Nested dicts and lists of text or ``None``, and the line of each path of keys."""

    content: Any
    lines: dict[Keys, int]


def read_yaml(path: Path) -> Document:
    """Read one YAML document. Numbers stay text until the settings say what they are."""
    text = read_text(path, MAX_BYTES)
    try:
        _check_depth(text, path)
        root = yaml.compose(text, Loader=yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        where = f"{path}, line {error.problem_mark.line + 1}" if error.problem_mark else str(path)
        raise InputError(f"this is not valid YAML ({error.problem})", where, _HINT) from None
    except yaml.YAMLError:
        cause = "this is not valid YAML (it holds a control character)"
        raise InputError(cause, str(path)) from None
    builder = _Builder(path)
    return Document(builder.build(root, ()) if root else None, builder.lines)


def _check_depth(text: str, path: Path) -> None:
    depth = 0
    for event in yaml.parse(text, Loader=yaml.SafeLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            raise InputError(f"the file is nested more than {MAX_DEPTH} levels deep", str(path))


class _Builder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines: dict[Keys, int] = {}
        self.values = 0

    def build(self, node: yaml.Node, keys: Keys) -> Any:
        self.values += 1
        if self.values > MAX_VALUES or len(keys) > MAX_DEPTH:
            cause = f"the file expands to over {MAX_VALUES:,} values or {MAX_DEPTH} levels"
            raise InputError(cause, str(self.path), "Check its aliases (* and &).")
        self.lines.setdefault(keys, node.start_mark.line + 1)
        if isinstance(node, yaml.SequenceNode):
            items = [self.build(item, (*keys, str(i))) for i, item in enumerate(node.value)]
            # A list has no use for a missing value, so in one the word null is a name.
            pairs = zip(node.value, items, strict=True)
            return [raw.value if raw.value in _NULLS else item for raw, item in pairs]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, keys)
        return None if node.tag.endswith(":null") else node.value

    def _mapping(self, node: yaml.MappingNode, keys: Keys) -> dict[str, Any]:
        written: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, value in node.value:
            where = f"{self.path}, line {key.start_mark.line + 1}"
            if not isinstance(key, yaml.ScalarNode):
                raise InputError("a key must be plain text", where, _HINT)
            if key.value in written:
                raise InputError(f"the key '{key.value}' appears twice", where, "Keep one.")
            if key.tag.endswith(":merge") and isinstance(value, yaml.MappingNode):
                merged |= self.build(value, (*keys, key.value))
            else:
                self.lines[(*keys, key.value)] = key.start_mark.line + 1
                written[key.value] = self.build(value, (*keys, key.value))
        return merged | written
