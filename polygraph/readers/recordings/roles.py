"""Deciding which channel serves as which signal, and saying so wherever that was a choice."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count

from polygraph.errors import InputError
from polygraph.readers.recordings.airflow import AIRFLOW_ROLES, Montage, judged, stated_sensor, takes_over
from polygraph.readers.recordings.evidence import Evidence
from polygraph.readers.recordings.hints import hints, quoted
from polygraph.readers.text import labels
from polygraph.readers.text.decoding import squeeze
from polygraph.readers.text.labels import AIRFLOW, NASAL, PRESSURE
from polygraph.readers.text.units import quantity, split_unit
from polygraph.recording import ROLES, Channel, Recording

_BREATHING_ROLES = (*AIRFLOW_ROLES, "thorax", "abdomen", "rip_flow", "tracheal_sound", "epiglottic_pressure")
_SOUND_HZ = 1000
_NEARLY_AS_LONG = 0.75

Fits = dict[str, list[Channel]]


def assign_roles(recording: Recording, chosen: Mapping[str, str], where: object) -> Recording:
    """Give each role to at most one channel: the ``chosen`` label, or else the best fit. An empty label means none."""
    channels = _with_unique_labels(recording.channels)
    evidence = {channel.label: Evidence(channel) for channel in channels}
    taken = _chosen(replace(recording, channels=channels), chosen, where)
    closed = set(taken)
    warnings: list[str] = []
    free = [channel for channel in channels if channel.label not in taken.values()]
    named = {role for role, label in taken.items() if label}
    if len(asked := named & {"flow", "nasal_pressure"}) == 1:
        # The signal that was asked for is the one to be scored, but the other half of a split night is kept.
        (other,), own = {"flow", "nasal_pressure"} - asked, evidence[taken[min(asked)]]
        rivals = [evidence[c.label] for c in free if (meaning := labels.meaning(c.label)) and meaning.kind == other]
        if not rivals or not all(takes_over(own, rival) or takes_over(rival, own) for rival in rivals):
            closed.add(other)
    for role, fits in _candidates(free, named, closed, evidence, warnings).items():
        if fits and role not in closed:
            taken[role] = _best(role, fits, evidence, warnings).label
    roles = {label: role for role, label in taken.items()}
    warnings += hints([channel for channel in free if channel.label not in roles], taken, evidence)
    return replace(
        recording,
        channels=tuple(replace(channel, role=roles.get(channel.label)) for channel in channels),
        warnings=(*recording.warnings, *warnings),
    )


def no_breathing(recording: Recording) -> str | None:
    """Say what to do about a recording in which no channel shows breathing."""
    for channel in recording.channels:
        if channel.role in _BREATHING_ROLES or (channel.role == "audio" and channel.rate_hz >= _SOUND_HZ):
            return None
    if not recording.channels:
        return "no breathing channel: the file holds no usable signals"
    return (
        f"no breathing channel was recognised among {quoted(recording.channels)}. "
        f"Name one with --channel ROLE=LABEL, where ROLE is one of {', '.join(_BREATHING_ROLES)}"
    )


def set_aside(recording: Recording) -> str:
    """Return the warnings about unusable and unused channels, to be added to an error that they may explain."""
    telling = (warning for warning in recording.warnings if warning.endswith("set aside.") or "--channel" in warning)
    return "".join(f". {warning.rstrip('.')}" for warning in telling)


def _with_unique_labels(channels: Sequence[Channel]) -> tuple[Channel, ...]:
    unique: dict[str, Channel] = {}
    for channel in channels:
        names = (f"{channel.label} #{number}" if number > 1 else channel.label for number in count(1))
        label = next(name for name in names if name not in unique)
        unique[label] = replace(channel, label=label)
    return tuple(unique.values())


def _chosen(recording: Recording, chosen: Mapping[str, str], where: object) -> dict[str, str]:
    taken: dict[str, str] = {}
    for name, label in chosen.items():
        role = name.strip().lower().replace("-", "_")
        if role not in ROLES:
            raise InputError(f"{where}: --channel: '{name}' is not a role; the roles are {', '.join(ROLES)}")
        found = _find(recording, label.strip(), where) if label.strip() else ""
        if found and found in taken.values():
            raise InputError(f"{where}: --channel gives '{found}' two roles")
        taken[role] = found
    return taken


def _find(recording: Recording, label: str, where: object) -> str:
    names = [channel.label for channel in recording.channels]
    if label in names:
        return label
    key = squeeze(label.removesuffix("#1"))
    alike = [name for name in names if key and key in (squeeze(name), squeeze(split_unit(name)[0]))]
    if len(alike) == 1:
        return alike[0]
    cause = "several channels fit" if alike else "no channel is labelled"
    raise InputError(
        f"{where}: --channel: {cause} '{label}'; the channels are {quoted(recording.channels) or 'none'}"
        f"{set_aside(recording)}"
    )


def _candidates(
    channels: Sequence[Channel], named: set[str], closed: set[str], evidence: dict[str, Evidence], warnings: list[str]
) -> Fits:
    """Return the channels that could serve each role, best first."""
    meanings = [(meaning, channel) for channel in channels if (meaning := labels.meaning(channel.label))]
    fits: Fits = defaultdict(list)
    for meaning, channel in sorted(meanings, key=lambda pair: pair[0].rank):
        fits[_kind(meaning.kind, channel)].append(channel)
    if "spo2" not in closed and not any(evidence[channel.label].working_share("spo2") for channel in fits["spo2"]):
        hinted = (channel for channel in channels if labels.may_be_spo2(channel.label) and channel not in fits["spo2"])
        for channel in [channel for channel in hinted if evidence[channel.label].looks_like_spo2()][:1]:
            fits["spo2"].append(channel)
            warnings.append(f"'{channel.label}' was taken as spo2 by its values. If it is not, pass --channel spo2=.")
    if "nasal_pressure" not in closed:
        _drop_mask_pressures(fits, evidence, warnings)
    plain, pressures = fits.pop(AIRFLOW, []), fits.pop(PRESSURE, [])
    if any(evidence[channel.label].live.any() for channel in (*plain, *pressures)):
        _drop_dead([plain, *(fits[role] for role in AIRFLOW_ROLES)], evidence, warnings)
    present = named | {role for role, found in fits.items() if found}
    by_role = {role: list(found) for role, found in fits.items()}
    montage = Montage(plain, by_role, labels.recorder(channel.label for channel in channels), evidence)
    # Channels that name their sensor go first, since the others are judged by them.
    for channel in sorted(plain, key=lambda channel: stated_sensor(channel) is None):
        role, reason = montage.sensor(channel, present)
        if role:
            fits[role].append(channel)
            present |= {role} if stated_sensor(channel) else set()
        if reason and role not in closed and (role or "nasal_pressure" not in closed):
            warnings.append(judged(channel, role, reason))
    if pressures and not fits["nasal_pressure"] and "nasal_pressure" not in closed:
        flows = [evidence[channel.label] for channel in fits["flow"]]
        if "flow" not in named and all(takes_over(flow, evidence[pressures[0].label]) for flow in flows):
            fits["nasal_pressure"] = pressures
            warnings.append(judged(pressures[0], "nasal_pressure", "no other pressure or flow works at that time"))
    return fits


def _kind(kind: str, channel: Channel) -> str:
    """Correct what a label says by what the unit, the transducer and the rate show."""
    if kind == NASAL:
        return stated_sensor(channel) or "nasal_pressure"
    if kind == "nasal_pressure" and quantity(channel.unit) == "flow":
        return "flow"  # linearised by the recorder: a second square root would be wrong
    if kind == "tracheal_sound" and channel.rate_hz < _SOUND_HZ:
        return "audio"
    return kind


def _drop_mask_pressures(fits: Fits, evidence: dict[str, Evidence], warnings: list[str]) -> None:
    """A cannula's pressure rests at zero. One that is called nasal is kept if nothing else shows breathing."""
    for kind in (PRESSURE, AIRFLOW, "nasal_pressure"):
        for channel in list(fits[kind]):
            if kind != PRESSURE and quantity(channel.unit) != "pressure":
                continue
            if (level := evidence[channel.label].mask_pressure_cmh2o()) is None:
                continue
            seen = f"'{channel.label}' rests at {level:.0f} cmH2O, like a mask's pressure and unlike a cannula's"
            if kind == "nasal_pressure" and sum(len(fits[role]) for role in (*_BREATHING_ROLES, AIRFLOW)) == 1:
                warnings.append(f"{seen}. It is used for want of another signal, but its swings may not be the flow.")
                continue
            fits[kind].remove(channel)
            if kind != PRESSURE or not (fits["flow"] or fits["nasal_pressure"]):
                warnings.append(f'{seen}, and is not used. To use it, pass --channel "nasal_pressure={channel.label}".')


def _drop_dead(groups: list[list[Channel]], evidence: dict[str, Evidence], warnings: list[str]) -> None:
    """Take away the airflow channels that never work, so that none holds the role of a live one."""
    for found in groups:
        for channel in [channel for channel in found if not evidence[channel.label].live.any()]:
            found.remove(channel)
            warnings.append(judged(channel, None, "it is flat or only noise"))


def _best(role: str, fits: list[Channel], evidence: dict[str, Evidence], warnings: list[str]) -> Channel:
    """Return the channel with the best label, unless another works for much more of the night."""
    if len(fits) == 1:
        return fits[0]
    shares = [evidence[channel.label].working_share(role) for channel in fits]
    best = next(channel for channel, share in zip(fits, shares, strict=True) if share >= _NEARLY_AS_LONG * max(shares))
    others = [channel for channel in fits if channel is not best]
    dead = "" if best is fits[0] else f" ('{fits[0].label}' is flat or invalid for much of the night)"
    warnings.append(
        f"'{best.label}' was taken as {role}, and not {quoted(others)}{dead}. "
        f'To take another, pass --channel "{role}={others[0].label}".'
    )
    return best
