"""YAML with every value left as text, for the study's model to interpret.

YAML's own guesses would read the gauge 01022500 as an octal number and the basin `no` as false.
"""

import re
from pathlib import Path
from typing import Any

import yaml

from tefs.errors import InputError

_MOST_BYTES = 5_000_000
_MOST_VALUES = 200_000
_DEEPEST = 10
_NULL, _MERGE = "tag:yaml.org,2002:null", "tag:yaml.org,2002:merge"


def read_yaml(path: Path) -> dict[str, Any]:
    if path.suffix.lower() in (".csv", ".nc", ".xlsx", ".zip"):
        raise InputError(f"{path} is data, not a study. Give it to `tefs select` or `tefs init`.")
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise InputError(f"{path} is over {_MOST_BYTES:,} bytes. Is it the study file?")
        root = _compose(path.read_bytes(), path)
    except OSError as error:
        remedy = "`tefs init FILE...` writes a study to start from"
        raise InputError(f"Cannot read the study {path}: {error.strerror}. {remedy}.") from None
    except yaml.MarkedYAMLError as error:
        # A key without its colon is noticed only on the next line.
        mark = error.context_mark if "simple key" in str(error.context) else error.problem_mark
        line = mark.line + 1 if mark else 1
        raise InputError(
            f"{path}, line {line}: not valid YAML ({error.problem}). Indent with spaces, not tabs; "
            'put a space after each colon, and quotes around values that start with * or hold ": ".'
        ) from None
    except yaml.YAMLError:
        raise InputError(f"{path} is not a text file. Save the study as UTF-8 YAML.") from None
    if not isinstance(root, yaml.MappingNode):
        raise InputError(f"{path} holds no study. It needs lines such as `target: flow`.")
    return _Reader(path).value(root, 0)


def _compose(content: bytes, path: Path) -> yaml.Node | None:
    if not content.startswith((b"\xff\xfe", b"\xfe\xff")):
        try:
            content.decode()
        except UnicodeDecodeError:
            content = content.decode("cp1252", errors="replace").encode()
    # Checked on the stream of events, since composing a deep document overflows the stack.
    depth = 0
    for event in yaml.parse(content, yaml.SafeLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > _DEEPEST:
            raise InputError(f"{path} is nested more than {_DEEPEST} deep. Flatten it.")
    return yaml.compose(content, yaml.SafeLoader)


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._values = 0

    def value(self, node: yaml.Node, depth: int) -> Any:
        self._values += 1
        if self._values > _MOST_VALUES or depth > _DEEPEST:
            raise self._error(node, "its aliases expand too far. Write the values out")
        if node.tag not in yaml.SafeLoader.yaml_constructors:
            raise self._error(node, f"the tag {node.tag} is not allowed. Write a plain value")
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth)
        return None if node.tag == _NULL else node.value

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, item in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(key, "a key must be a plain name")
            if key.value in own:
                raise self._error(key, f"'{key.value}' is given twice. Keep one")
            value = self.value(item, depth + 1)
            if key.tag == _MERGE and isinstance(value, dict):
                merged |= value
            else:
                own[key.value] = value
        return merged | own

    def _error(self, node: yaml.Node, fault: str) -> InputError:
        # A stray mark can make a tag or a key of an address, with its token.
        fault = re.sub(r"://\S*", "://...", fault)
        return InputError(f"{self._path}, line {node.start_mark.line + 1}: {fault}.")
