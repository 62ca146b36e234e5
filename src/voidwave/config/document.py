"""YAML read as plain text values, so that the settings model alone decides what each means.

YAML's own typing would turn `name: 010` into 8 and `no` into False, and let a repeated key
silently win.
"""

import re
from pathlib import Path
from typing import Any

import yaml

from voidwave.config.text import read_text
from voidwave.errors import InputError

MOST_BYTES = 256 * 1024
MOST_DEPTH = 10
MOST_VALUES = 20_000


def read_document(path: Path) -> dict[str, Any]:
    text = re.sub("[\u00a0\u202f\u2007\u2009]", " ", read_text(path, MOST_BYTES))
    text = re.sub(r"(?m)(?<=:)\t+|[ \t]+$|\t+(?=#)", " ", text)
    try:
        _refuse_deep_nesting(text)
        root = yaml.compose(text, Loader=yaml.SafeLoader)
        document = {} if root is None else _Reader().value(root, 0)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        problem = f"{error.problem}. Check the indentation, colons and quotes there"
        if error.note:
            problem = f"{error.problem}. {error.note}"
        elif "\\t" in str(error.problem):
            problem = "YAML does not allow tabs for indentation. Use spaces"
        elif "escape" in str(error.problem):
            problem = "a backslash in double quotes starts an escape. Use single quotes"
        raise InputError(f"{path}{line}: {problem}.") from None
    except yaml.YAMLError:
        raise InputError(f"{path}: holds control characters. Save it as plain text.") from None
    if not isinstance(document, dict):
        raise InputError(
            f"{path}: is not a config, which has lines of `key: value`. "
            "`voidwave init` writes one to start from."
        )
    return document


def _refusal(problem: str, note: str, mark: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=mark, note=note)


def _too_deep(mark: Any) -> yaml.MarkedYAMLError:
    return _refusal(f"is nested more than {MOST_DEPTH} deep", "No setting needs that", mark)


def _refuse_deep_nesting(text: str) -> None:
    depth = 0
    for event in yaml.parse(text, Loader=yaml.SafeLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MOST_DEPTH:
            raise _too_deep(event.start_mark)


class _Reader:
    """Turns nodes into dicts, lists and strings, counting them, since aliases can multiply."""

    def __init__(self) -> None:
        self._values = 0

    def value(self, node: yaml.Node, depth: int) -> Any:
        self._values += 1
        if self._values > MOST_VALUES:
            raise _refusal(f"has over {MOST_VALUES} values", "Shorten it", node.start_mark)
        if depth > MOST_DEPTH:
            raise _too_deep(node.start_mark)
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth)
        return None if node.tag.endswith(":null") else node.value

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        lines: dict[str, int] = {}
        mapping: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key, mark = str(self.value(key_node, depth + 1)), key_node.start_mark
            if key in lines:
                raise _refusal(f"{key} was already given on line {lines[key]}", "Keep one", mark)
            lines[key] = mark.line + 1
            mapping[key] = self.value(value_node, depth + 1)
        if isinstance(mapping.get("<<"), dict):
            mapping = {**mapping.pop("<<"), **mapping}
        return mapping
