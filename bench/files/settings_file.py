"""Settings from a YAML file or the command line, checked by a pydantic model, with errors that say what to correct."""

import copy
import difflib
import re
from collections.abc import Iterator, Mapping
from itertools import zip_longest
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from bench.files.yaml_file import read_yaml
from polygraph.errors import InputError

Model = TypeVar("Model", bound=BaseModel)
_Problem = Mapping[str, Any]

_MOST_PROBLEMS = 5
_MOST_PASSES = 8
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+(?:[eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_MAY_BE_LEFT_EMPTY = ("model_type", "dict_type", "list_type", "tuple_type", "string_type")
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


def load_settings(path: str | Path, model: type[Model]) -> Model:
    """Read a YAML file into ``model``. Raises ``InputError`` naming the file, the key and the allowed values."""
    return _validate(model, str(path), read_yaml(Path(path)))


def build(model: type[Model], what: str, /, **values: Any) -> Model:
    """Make ``model`` from ``values``, with the errors of :func:`load_settings`. ``what`` names where they came from."""
    return _validate(model, what, copy.deepcopy(values))


def _validate(model: type[Model], what: str, values: dict[str, Any]) -> Model:
    for _ in range(_MOST_PASSES):
        try:
            settings = model.model_validate(values)
        except ValidationError as error:
            problems = error.errors(include_url=False)
            if not [problem for problem in problems if _respell(values, problem)]:
                break
        else:
            if cause := next(_not_numbers(settings.model_dump(exclude_unset=True, warnings=False), values, ""), None):
                raise InputError(f"{what}: {cause}")
            return settings
    # A misspelt key explains the missing one, so it goes first.
    problems.sort(key=lambda problem: problem["type"] != "extra_forbidden")
    lines = list(dict.fromkeys(_describe(model, problem) for problem in problems))
    more = f"; and {len(lines) - _MOST_PROBLEMS} more" if len(lines) > _MOST_PROBLEMS else ""
    raise InputError(f"{what}: {'; '.join(lines[:_MOST_PROBLEMS])}{more}")


def _respell(values: dict[str, Any], problem: _Problem) -> bool:
    """Correct the spelling of a key or value whose meaning is clear. Return whether anything was changed."""
    holder, key = _locate(values, problem["loc"])
    if holder is None or holder[key] is not problem["input"]:
        return False
    error_type, value = problem["type"], problem["input"]
    if error_type == "extra_forbidden":
        plain = re.sub(r"[- ]+", "_", str(key))
        if plain in holder:
            return False
        holder[plain] = holder.pop(key)
    elif value is None and isinstance(holder, dict) and error_type in _MAY_BE_LEFT_EMPTY:
        del holder[key]  # such as a section with all its lines commented out
    elif (plain_value := _plain_value(error_type, value, problem)) is not None:
        holder[key] = plain_value
    else:
        return False
    return True


def _plain_value(error_type: str, value: Any, problem: _Problem) -> Any:
    if error_type == "string_type" and isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    if not isinstance(value, str):
        return None
    if error_type in ("literal_error", "enum"):
        allowed = re.findall(r"'([^']*)'", problem["ctx"]["expected"])
        fits = [choice for choice in allowed if _loose(choice) == _loose(value)]
        return fits[0] if fits else int(value) if value.isdecimal() else None
    if error_type in ("float_parsing", "int_parsing"):
        number = value.strip().replace("−", "-")
        if _DECIMAL_COMMA.fullmatch(number) and not _THOUSANDS.fullmatch(number):
            return float(number.replace(",", "."))
        return number if number != value else None
    return None


def _loose(text: str) -> str:
    return re.sub(r"[-_ ]", "", text.casefold())


def _locate(values: Any, location: tuple[Any, ...]) -> tuple[Any, Any]:
    """Return the container and key that a location leads to. Names of union members in it are skipped."""
    holder = key = None
    for step in location:
        in_list = isinstance(values, list) and isinstance(step, int) and step < len(values)
        if in_list or (isinstance(values, dict) and step in values):
            holder, key, values = values, step, values[step]
    return holder, key


def _not_numbers(value: Any, given: Any, key: str) -> Iterator[str]:
    """Find NaN, and true or false taken for a number, both of which pydantic lets pass."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _not_numbers(item, given.get(name) if isinstance(given, dict) else None, f"{key}.{name}")
    elif isinstance(value, list | tuple):
        for number, (item, own) in enumerate(zip_longest(value, given if isinstance(given, list) else ()), 1):
            yield from _not_numbers(item, own, f"{key}[{number}]")
    elif type(value) in (int, float) and (value != value or isinstance(given, bool)):
        yield f"{key.lstrip('.')}: should be a number, not {'NaN' if value != value else str(given).lower()}"


def _describe(model: type[BaseModel], problem: _Problem) -> str:
    location, error_type, value = problem["loc"], problem["type"], problem["input"]
    key = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in location).lstrip(".")
    fields = _fields_at(model, location[:-1])
    if error_type in ("extra_forbidden", "invalid_key"):
        close = difflib.get_close_matches(str(location[-1]), fields, n=1)
        hint = f" (did you mean {close[0]}?)" if close else ""
        return f"{key}: unknown key{hint}" + (f"; the keys here are {', '.join(fields)}" if fields else "")
    if error_type == "missing":
        return f"{key}: missing, and it has no default"
    message = problem["msg"].removeprefix("Value error, ").removeprefix("Input ").split(", unable to")[0]
    if error_type in ("model_type", "dict_type"):
        message = "should be a section of 'key: value' lines"
    elif error_type.startswith(("greater_than", "less_than")) and (bounds := _bounds(fields.get(location[-1]))):
        message = f"should be {bounds}"
    if error_type != "value_error" and not isinstance(value, dict | list | BaseModel):
        message += f", not {'empty' if value is None else repr(value)[:60]}"
    if isinstance(value, str) and _THOUSANDS.fullmatch(value):
        message += " (write decimals with a point, and thousands with no mark)"
    return f"{key}: {message}" if key else message


def _bounds(field: Any) -> str:
    limits = (
        (word, getattr(rule, name, None)) for name, word in _BOUNDS.items() for rule in getattr(field, "metadata", ())
    )
    return " and ".join(f"{word} {limit:g}" for word, limit in limits if limit is not None)


def _fields_at(model: type[BaseModel], location: tuple[Any, ...]) -> dict[str, Any]:
    fields = _fields(model)
    for step in location:
        if step in fields:
            fields = _fields(fields[step].annotation)
    return fields


def _fields(annotation: Any) -> dict[str, Any]:
    """Return the fields of every model in an annotation such as ``list[Model] | None``."""
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        return {field.alias or name: field for name, field in annotation.model_fields.items()}
    return {name: field for inner in get_args(annotation) for name, field in _fields(inner).items()}
