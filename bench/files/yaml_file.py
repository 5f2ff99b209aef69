"""YAML as people type it, without the surprises of YAML 1.1."""

import re
from pathlib import Path
from typing import Any

import yaml

from polygraph.errors import InputError
from polygraph.readers.limits import MAX_SETTINGS_BYTES
from polygraph.readers.text.decoding import UNREADABLE, read_text

_MOST_VALUES = 200_000
_DEEPEST = 32
_INTEGER = re.compile(r"[+-]?(?:0|[1-9]\d{0,30})")
_DECIMAL = re.compile(r"[+-]?(?:\d+\.\d*|\.\d+|\d+(?=[eE]))(?:[eE][+-]?\d+)?")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_MANGLED_PATH = re.compile(r"[A-Za-z]:(?! ).*?[\x00-\x1f\x85\xa0\u2028\u2029].*|[\w.-]+[\x00-\x1f][^ ]+", re.DOTALL)
_QUOTE_PATHS = "in double quotes a backslash starts an escape, so put a Windows path in single quotes"
_TYPOGRAPHIC_QUOTES = re.compile("[“„‘](.*)[”“’]")


def read_yaml(path: Path) -> dict[str, Any]:
    """Return the file's mapping with its keys in lower case.

    Only decimal numbers, true, false and null are converted: ``010``, ``1:30`` and ``no`` stay text, for the model that
    knows what they should be.
    """
    text = read_text(path, MAX_SETTINGS_BYTES).replace("\xa0", " ")
    try:
        documents = [node for node in yaml.compose_all(_without_tabs(text), yaml.SafeLoader) if node.value != ""]
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        hint = "; indent with spaces, not tabs" if "\\t" in str(error.problem) else ""
        hint = f"; {_QUOTE_PATHS}" if "escape" in str(error.problem) else hint
        raise InputError(f"{path}: {line}not valid YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{path}: not valid YAML: it holds control characters or is nested too deeply") from None
    if not documents:
        raise InputError(f"{path}: the file holds no settings")
    if len(documents) > 1:
        raise InputError(f"{path}: holds several YAML documents; keep one, and remove the '---' between them")
    if not isinstance(documents[0], yaml.MappingNode):
        raise InputError(f"{path}: settings are lines of 'key: value', with a space after the colon")
    return _Values(path).of(documents[0], 0)


def _without_tabs(text: str) -> str:
    """Turn tabs into spaces, but not in an indentation that mixes both, whose depth depends on the editor."""
    text = re.sub(r"(?m)(?<=[:-])\t+|(?<=\S)[ \t]+(?=#|$)|^[ \t]+$", " ", text)
    if re.search(r"(?m)^ +[^\s#]", text):
        return text
    return re.sub(r"(?m)^\t+", lambda tabs: "  " * len(tabs[0]), text)


class _Values:
    """Turns nodes into plain values, and counts them, since aliases can multiply a small file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._count = 0

    def of(self, node: yaml.Node, depth: int) -> Any:
        self._count += 1
        if self._count > _MOST_VALUES or depth > _DEEPEST:
            raise InputError(
                f"{self._path}: too large: with its aliases written out it is past the limit of "
                f"{_MOST_VALUES:,} values or {_DEEPEST} levels"
            )
        if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise self._error(node, "tags are not allowed; put a value that starts with ! in quotes")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth)
        if isinstance(node, yaml.SequenceNode):
            return [self.of(item, depth + 1) for item in node.value]
        if getattr(node, "style", None) == '"' and _MANGLED_PATH.fullmatch(node.value):
            raise self._error(node, _QUOTE_PATHS)
        if UNREADABLE in node.value:
            raise self._error(node, "the text's encoding cannot be determined; save the file as UTF-8")
        return node.value if getattr(node, "style", None) else _scalar(node.value)

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        inherited: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self._error(key_node, "a key must be a plain word")
            key, value = key_node.value.strip().lower(), self.of(value_node, depth + 1)
            bases = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(base, dict) for base in bases):
                inherited |= {name: item for base in reversed(bases) for name, item in base.items()}
            elif key in own:
                raise self._error(key_node, f"{key} is given twice")
            else:
                own[key] = value
        return inherited | own

    def _error(self, node: yaml.Node, cause: str) -> InputError:
        return InputError(f"{self._path}: line {node.start_mark.line + 1}: {cause}")


def _scalar(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _DECIMAL.fullmatch(text):
        return float(text)
    quoted = _TYPOGRAPHIC_QUOTES.fullmatch(text)
    return quoted[1] if quoted else text
