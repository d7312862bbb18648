"""Reads configuration files as people save them.

UTF-8 and UTF-16 work, with or without a byte-order mark. `inf`, `.inf` and `1e6` are numbers.
A repeated key is an error.
"""

import codecs
import json
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

from ...common.errors import InputError

_MAX_BYTES = 2**20


def read_mapping(path: Path) -> dict[str, Any]:
    """The top-level mapping of a JSON, TOML or YAML file. YAML's values stay text, for the options to type."""
    with path.open("rb") as file:
        raw = file.read(_MAX_BYTES + 1)
    if len(raw) > _MAX_BYTES:
        raise InputError("the file is larger than 1 MiB, so it is no configuration")
    text = _decode(raw).replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")
    try:
        if path.suffix.lower() == ".toml":
            content: Any = tomllib.loads(text)
        else:
            try:
                content = json.loads(text, object_pairs_hook=_unique)
            except json.JSONDecodeError:
                content = _from_node(yaml.compose(text.expandtabs(4), Loader=yaml.BaseLoader))
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise InputError(f"{line}{error.problem}") from None
    except (yaml.YAMLError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(str(error).splitlines()[0]) from None
    if not isinstance(content, dict):
        raise InputError("expected settings as `key: value` lines" if content else "the file is empty")
    return content


def _decode(raw: bytes) -> str:
    encoding = json.detect_encoding(raw)  # By the byte-order mark, or the pattern of zero bytes
    try:
        return raw.decode(encoding).lstrip(codecs.BOM_UTF8.decode())
    except UnicodeDecodeError as error:
        # In a legacy code page a comment can be skipped, but a value would be a guess.
        lines = raw.splitlines()
        if encoding == "utf-8" and all(line.partition(b"#")[0].isascii() for line in lines):
            return raw.decode("ascii", "replace")
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(f"line {line} is not UTF-8 or UTF-16 text. Save the file as UTF-8") from None


def _unique(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if str(key) in result:
            raise InputError(f"the key {key!r} is given twice")
        result[str(key)] = value
    return result


def _from_node(node: Any, depth: int = 0) -> Any:
    """YAML's own typing would read 010 as 8 and 1e6 as text, and keep only the last of two equal keys."""
    if depth > 3:
        raise InputError(f"line {node.start_mark.line + 1} is nested deeper than any setting")
    if isinstance(node, yaml.MappingNode):
        return _unique((key.value, _from_node(value, depth + 1)) for key, value in node.value)
    if isinstance(node, yaml.SequenceNode):
        return [_from_node(item, depth + 1) for item in node.value]
    if node is None or (not node.style and node.value.lower() in ("", "~", "null", "none")):
        return None
    return node.value
