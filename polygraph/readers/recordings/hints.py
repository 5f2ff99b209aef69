"""Pointing out the unused channels that look like a signal which the recording seems to lack."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from polygraph.readers.recordings.evidence import Evidence
from polygraph.readers.text import labels
from polygraph.readers.text.units import quantity
from polygraph.recording import Channel

_MOST_NAMED = 4
_BELTS = ("thorax", "abdomen")


def hints(unused: Sequence[Channel], settled: Collection[str], evidence: Mapping[str, Evidence]) -> Iterator[str]:
    """Yield a warning for each group of roles that is not ``settled`` and that some channels could fill."""
    sums = [channel.label for channel in unused if labels.is_belt_sum(channel.label)]
    if sums and not any(belt in settled for belt in _BELTS):
        yield (
            f"'{sums[0]}' is not used as effort: paradox cancels in a sum of belts, so obstructive apneas can look "
            f'central. To use it anyway, pass --channel "thorax={sums[0]}".'
        )
    unknown = [channel for channel in unused if labels.is_unknown(channel.label)]
    if "spo2" not in settled:
        fitting = [c for c in unknown if _measures(c, ()) and evidence[c.label].looks_like_spo2()]
        yield from _hint(fitting, "an oxygen saturation", ["spo2"])
    airflow = [] if "nasal_pressure" in settled or "flow" in settled else ["nasal_pressure", "flow"]
    airflow += ["thermistor"] if airflow and "thermistor" not in settled else []
    if empty := airflow + [belt for belt in _BELTS if belt not in settled]:
        quantities = ("flow", "pressure", "temperature") if airflow else ()
        fitting = [c for c in unknown if _measures(c, quantities) and evidence[c.label].looks_like_breathing()]
        yield from _hint([c for c in fitting if evidence[c.label].mask_pressure_cmh2o() is None], "breathing", empty)


def quoted(channels: Sequence[Channel], most: int = 120) -> str:
    more = f" and {len(channels) - most} more" if len(channels) > most else ""
    return ", ".join(f"'{channel.label}'" for channel in channels[:most]) + more


def _measures(channel: Channel, quantities: tuple[str, ...]) -> bool:
    return quantity(channel.unit) in (None, "other", *quantities) and channel.unit.lower() not in ("bpm", "1/min")


def _hint(channels: Sequence[Channel], what: str, roles: list[str]) -> Iterator[str]:
    if channels:
        yield (
            f"No channel is labelled as {' or '.join(roles)}, but the unused {quoted(channels, _MOST_NAMED)} "
            f"{'looks' if len(channels) == 1 else 'look'} like {what}. "
            f'To give one its role, pass for example --channel "{roles[0]}={channels[0].label}".'
        )
