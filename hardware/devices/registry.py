"""From ``NAME[:key=value,...]`` to a virtual device: a model, a fitted copy, an entry point, or ``module:Class``."""

import inspect
import math
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from hardware.devices.copy.file import Accuracy
from hardware.devices.copy.spec import CopySettings, make_copy
from hardware.devices.protocol import Device
from hardware.errors import SetupError

DEFAULT_SPEC = "fixed:pressure=4"
ENTRY_POINT_GROUP = "apap_bench.devices"
MODEL_NOTICE = "The virtual devices are models of published descriptions, not the manufacturers' products."

BUILT_IN = {
    "fixed": "hardware.devices.fixed:Fixed",
    "resmed-like": "hardware.devices.resmed:ResMedLike",
    "philips-like": "hardware.devices.philips:PhilipsLike",
    "devilbiss-like": "hardware.devices.devilbiss:DeVilbissLike",
}
COPY = "copy"

Setting = bool | int | float | str


class DeviceSpec(NamedTuple):
    """A device's name and settings. On hardware they only describe the device that is plugged in."""

    name: str
    settings: dict[str, Setting]


def parse_spec(spec: str) -> DeviceSpec:
    """Split ``NAME[:key=value,...]``. Any name will do. Numbers, ``true`` and ``false`` become Python values."""
    head, equals, tail = spec.partition("=")
    name, _, first_key = head.rpartition(":") if equals else (head.rstrip(": "), "", "")
    if not name.strip():
        raise SetupError(f"device {spec!r}: the name is missing; write NAME[:key=value,...], as in {DEFAULT_SPEC}")
    settings: dict[str, Setting] = {}
    for item in f"{first_key}={tail}".rstrip(", ").split(",") if equals else ():
        key, _, value = (part.strip() for part in item.partition("="))
        if not (key and value):
            raise SetupError(f"device {spec!r}: {item.strip()!r} is not key=value (a decimal takes a point, as in 7.5)")
        if key in settings:
            raise SetupError(f"device {spec!r}: {key} is given twice")
        settings[key] = _value(value)
    return DeviceSpec(name.strip(), settings)


def make_device(spec: str) -> Device:
    """Return a new virtual device, or raise `SetupError` with what is wrong in ``spec``."""
    name, settings = parse_spec(spec)
    factory = _find(name)
    known = _setting_names(factory)
    if known is not None and (unknown := [key for key in settings if key not in known]):
        raise SetupError(f"device {name}: there is no setting {unknown[0]!r}; it has {', '.join(known) or 'none'}")
    try:
        device = factory(**settings)
    except ValidationError as error:
        raise SetupError(f"device {spec}: {_first_fault(error)}") from None
    except Exception as error:
        if factory is make_copy and isinstance(error, SetupError):
            raise
        raise SetupError(f"device {spec}: {type(error).__name__}: {error}") from error
    _check(name, device)
    return device


def setting_names(name: str) -> list[str]:
    """Return the settings that a device takes by name."""
    return _setting_names(_find(name)) or []


def format_spec(spec: DeviceSpec) -> str:
    """Undo `parse_spec`."""
    settings = ",".join(f"{key}={value}" for key, value in spec.settings.items())
    return f"{spec.name}:{settings}" if settings else spec.name


def device_names() -> list[str]:
    """Return the built-in names, then those of installed plug-ins."""
    return list(dict.fromkeys([*BUILT_IN, *sorted(entry_points(group=ENTRY_POINT_GROUP).names)]))


def is_virtual(name: str) -> bool:
    """Say whether a name is that of a model or a copy, which cannot be on the mask of a real rig."""
    return name.lower() in {*BUILT_IN, COPY} - {"fixed"}


def self_contained(spec: str) -> str:
    """Return a spec of the same device that needs no file: a copy's spec then holds its file's content."""
    if (copy := _copy_settings(spec)) is None:
        return spec
    return format_spec(DeviceSpec(COPY, copy.with_content().model_dump(exclude_none=True)))


def copy_accuracy(spec: str) -> Accuracy | None:
    """Return how near a copy came to its original, or None for any other device."""
    copy = _copy_settings(spec)
    return copy.stored().accuracy if copy else None


def device_notices(spec: str) -> list[str]:
    """Return what every report must say of a device: of a copy, what it was fitted to and its error."""
    if (copy := _copy_settings(spec)) is None:
        return []
    stored = copy.stored()
    limits = stored.rules.limits
    notice = stored.notice(f"{COPY}:file={copy.file}")
    if copy.rules().limits != limits:
        notice += f" That was with its own limits of {limits.min_cmh2o:g} to {limits.max_cmh2o:g} cmH2O."
    return [notice]


def device_warnings(spec: str) -> list[str]:
    """Return the warning that a copy is too poor to rank with, if it is."""
    copy = _copy_settings(spec)
    return copy.stored().warnings(f"{COPY}:file={copy.file}") if copy else []


def _copy_settings(spec: str) -> CopySettings | None:
    name, settings = parse_spec(spec)
    try:
        return CopySettings.model_validate(settings) if name.lower() == COPY else None
    except ValidationError as error:
        raise SetupError(f"device {spec}: {_first_fault(error)}") from None


def _value(text: str) -> Setting:
    for number in (int, float):
        try:
            if math.isfinite(value := number(text)):
                return value
        except (ValueError, OverflowError):
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def _find(name: str) -> Callable[..., Device]:
    if name.lower() == COPY:
        return make_copy
    if name.lower() in BUILT_IN:
        module, _, attribute = BUILT_IN[name.lower()].partition(":")
        return getattr(import_module(module), attribute)
    module, colon, attribute = name.partition(":")
    if colon and module.lower() == COPY:
        raise SetupError(f"device {name}: write {COPY}:file={attribute}")
    if colon and module.lower() in BUILT_IN:
        raise SetupError(f"device {name}: settings are written key=value, as in {DEFAULT_SPEC}")
    installed = [] if colon else list(entry_points(group=ENTRY_POINT_GROUP, name=name))
    if not (colon or installed):
        raise SetupError(
            f"there is no virtual device {name!r}; give one of {', '.join(device_names())}, "
            f"{COPY}:file=FILE.json, or module:Class"
        )
    try:
        return installed[0].load() if installed else getattr(_import_beside_user(module), attribute)
    except Exception as error:
        raise SetupError(f"device {name}: cannot be loaded: {type(error).__name__}: {error}") from error


def _import_beside_user(module: str) -> Any:
    """Import a module that is installed or lies in the working folder, where an installed command does not look."""
    if (folder := str(Path.cwd())) not in sys.path:
        sys.path.append(folder)
    return import_module(module.removesuffix(".py"))


def _setting_names(factory: Any) -> list[str] | None:
    """Return the keywords that a factory takes, or None if it does not say."""
    if factory is make_copy:
        return list(CopySettings.model_fields)
    if fields := getattr(getattr(factory, "Settings", None), "model_fields", None):
        return list(fields)
    try:
        parameters = inspect.signature(factory).parameters
    except (TypeError, ValueError):
        return None
    return None if any(p.kind is p.VAR_KEYWORD for p in parameters.values()) else list(parameters)


def _first_fault(error: ValidationError) -> str:
    fault = error.errors()[0]
    message = fault["msg"].removeprefix("Value error, ")
    if not fault["loc"] or fault["type"] == "missing":
        return " ".join([*map(str, fault["loc"]), message])
    return f"{fault['loc'][0]} {message.removeprefix('Input ')}, not {fault['input']!r}"


def _check(name: str, device: Any) -> None:
    """Refuse before the run what would fail in it or, worse, at its end."""
    lacks = [part for part in ("interval_s", "events", "start", "update") if not hasattr(device, part)]
    if lacks:
        raise SetupError(f"device {name}: it lacks {' and '.join(lacks)}; see docs/devices.md for what a device has")
    if not (isinstance(device.interval_s, int | float) and 0.005 <= device.interval_s <= 3600):
        raise SetupError(f"device {name}: interval_s should be 0.005 to 3600, not {device.interval_s!r}")
