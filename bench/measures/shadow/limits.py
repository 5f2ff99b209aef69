"""Setting a virtual device as the card's device was set, where the user has not said otherwise."""

from pathlib import Path
from typing import NamedTuple

from bench.measures.shadow.night import CardNight
from hardware.devices.registry import BUILT_IN, DeviceSpec, Setting, format_spec, make_device, parse_spec, setting_names
from hardware.errors import SetupError
from polygraph.errors import InputError
from polygraph.readers.recordings.nights import noon_to_noon_day
from polygraph.readers.recordings.resmed_settings import CardSettings, read_settings

_LIMITS = ("min", "max", "pressure")


class ShadowDevice(NamedTuple):
    """``spec`` holds the user's settings and those ``from_card``."""

    spec: str
    from_card: dict[str, Setting]
    warnings: list[str]


def set_like_card(device: str, card: Path, night: CardNight) -> ShadowDevice:
    """Add the card's limits and ramp to the spec ``device``, as far as that device has settings of those names."""
    given = parse_spec(device)
    names = setting_names(given.name)
    open_limits = " and ".join(name for name in _LIMITS if name in names and name not in given.settings)
    try:
        stored = read_settings(night.settings_files, noon_to_noon_day(night.start))
    except InputError as error:
        return ShadowDevice(
            device, {}, [f"{error}. The virtual device's defaults were used for {open_limits}."] * bool(open_limits)
        )
    taken = {key: value for key, value in _offered(stored, given).items() if key in names and key not in given.settings}
    spec = format_spec(DeviceSpec(given.name, given.settings | taken))
    try:
        make_device(spec)
    except SetupError as error:
        make_device(device)
        raise SetupError(f"{error}; {', '.join(taken)} came from the STR.edf of {card}, so give your own") from None
    return ShadowDevice(spec, taken, _warnings(stored, night, open_limits, taken))


def _offered(stored: CardSettings, given: DeviceSpec) -> dict[str, Setting]:
    """A plug-in is offered only the limits: it may mean something else by a ramp or a mode."""
    offered: dict[str, Setting] = {name: value for name in _LIMITS if (value := getattr(stored, name)) is not None}
    name = given.name.lower()
    if name not in BUILT_IN:
        return offered
    if stored.mode == "her":
        offered["mode"] = "her"
    lowest = (offered | given.settings).get("pressure" if name == "fixed" else "min")
    if stored.ramp and stored.ramp_start and isinstance(lowest, int | float):
        offered |= {"ramp": stored.ramp, "ramp_start": min(stored.ramp_start, lowest)}
    return offered


def _warnings(stored: CardSettings, night: CardNight, open_limits: str, taken: dict[str, Setting]) -> list[str]:
    warnings = []
    if taken and stored.day != noon_to_noon_day(night.start):
        warnings.append(f"STR.edf has no settings for this night, so those of {stored.day} were taken.")
    if open_limits and not taken.keys() & set(_LIMITS):
        warnings.append(f"STR.edf gives no {open_limits} for this night, so the virtual device's default was used.")
    if stored.mode == "other":
        warnings.append("The card's device was neither in AutoSet nor in CPAP mode, so its pressure had other rules.")
    return warnings
