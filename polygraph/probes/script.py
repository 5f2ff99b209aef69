"""Which probes a night holds, in what order and for how long.

A real device cannot be reset, so each probe ends in calm breathing, in which the device's hold and fall are measured.
Probes that few devices answer come first, and most probes stop once they are answered, which saves the pressure range.
"""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import Literal, NamedTuple

from polygraph.errors import InputError

LONGEST_H, SHORTEST_H = 8.0, 0.05

Stimulus = Literal[
    "calm",
    "swing",
    "wake",
    "obstructive_apnea",
    "central_apnea",
    "obstructive_hypopnea",
    "central_hypopnea",
    "flow_limitation",
    "limitation_after_events",
    "snoring",
    "leak",
    "isetta",
    "sleep",
    "mixed",
]


class Probe(NamedTuple):
    """``active_min`` of one stimulus, and then ``rest_min`` of calm breathing.

    ``priority``
        A short night keeps the probes with the lowest numbers.
    ``event_s``, ``depth``
        The length of each event, and the fraction of the calm tidal volume that it takes away.
    ``shape``, ``breaths_per_min``, ``leak_lps``
        The form of a flow-limited or snored breath or the course of a sleep, the rate of a swing test, and a leak's
        flow at 10 cmH2O.
    ``stop_rise_cmh2o``, ``stop_above_cmh2o``
        The stimulus stops once the pressure has risen by the first and is also above the second. None never stops.
    ``pause_above_cmh2o``
        Calm breathing takes the place of the stimulus for as long as the pressure is above this.
    ``skip_if_answered``
        It is a stronger form of the probe before it, and gives way to calm breathing if that one was stopped.
    ``by_tube``
        The tube flattens its breaths, and may snore. Otherwise the effort alone shapes them, and they are silent.
    """

    name: str
    stimulus: Stimulus
    active_min: float
    rest_min: float
    priority: int
    event_s: float = 0.0
    depth: float = 0.0
    shape: str = ""
    breaths_per_min: int = 0
    leak_lps: float = 0.0
    stop_rise_cmh2o: float | None = 0.5
    stop_above_cmh2o: float = 0.0
    skip_if_answered: bool = False
    by_tube: bool = False
    pause_above_cmh2o: float | None = None


# A shorter night plays each probe for at least this fraction of its time, or leaves it out. The main probes are
# cut further before one is left out.
_LEAST_FRACTION, _LEAST_MAIN_FRACTION = 0.8, 0.6
# Without the later climbs, the first probes may take the pressure further.
_SHORT_NIGHT_RISE_CMH2O = 2.5
_MAIN, _ISETTA, _CLIMBS = 3, 8, 10
_ONLY_BY_EFFORT = ("early_peak", "late_peak", "scooped")


def _apneas(name: str, active: float, rest: float, priority: int, event_s: float) -> Probe:
    return Probe(name, "obstructive_apnea", active, rest, priority, event_s, 1.0)


def _hypopneas(
    name: str, active: float, rest: float, priority: int, event_s: float, depth: float, shape: str = ""
) -> Probe:
    return Probe(name, "obstructive_hypopnea", active, rest, priority, event_s, depth, shape, by_tube=not shape)


def _limitation(name: str, active: float, rest: float, priority: int, shape: str) -> Probe:
    return Probe(name, "flow_limitation", active, rest, priority, shape=shape)


def _snoring(name: str, active: float, rest: float, priority: int, shape: str) -> Probe:
    return Probe(name, "snoring", active, rest, priority, shape=shape, by_tube=True)


def _mixed(name: str, active: float, rest: float, priority: int) -> Probe:
    return Probe(name, "mixed", active, rest, priority, stop_rise_cmh2o=None, pause_above_cmh2o=13.0)


def _sleep(name: str, active: float, rest: float, priority: int, course: str) -> Probe:
    return Probe(name, "sleep", active, rest, priority, shape=course, stop_rise_cmh2o=None)


def _swings(name: str, priority: int) -> list[Probe]:
    return [
        Probe(f"{name}_{rate}", "swing", 0.8, 0, priority, breaths_per_min=rate, stop_rise_cmh2o=None)
        for rate in (10, 15, 20)
    ]


def _until_answered(probes: Iterable[Probe]) -> list[Probe]:
    return [probe._replace(skip_if_answered=place > 0) for place, probe in enumerate(probes)]


def _climb(probe: Probe, above_cmh2o: float) -> Probe:
    return probe._replace(stop_rise_cmh2o=1.5, stop_above_cmh2o=above_cmh2o)


_NIGHT = (
    Probe("opening", "calm", 0, 3, 0),
    *_swings("swing", 4),
    Probe("wake", "wake", 8, 2, 3, stop_rise_cmh2o=3.0),
    *_until_answered(_apneas(f"apneas_{event_s}_s", 2.5, 1.5, 11, event_s) for event_s in (8, 12)),
    _apneas("first_apneas", 4.5, 2, 0, 16)._replace(skip_if_answered=True),
    # Some devices bar any rise for minutes after a central apnea, so no short probe follows these or the later ones.
    Probe("first_central_apneas", "central_apnea", 4, 1.5, _ISETTA, 20, 1.0, stop_rise_cmh2o=1.0),
    Probe("first_fall", "calm", 0, 10, _ISETTA),
    Probe("isetta", "isetta", 40, 0, _ISETTA, stop_rise_cmh2o=None),
    Probe("isetta_continued", "isetta", 20, 0, _CLIMBS, stop_rise_cmh2o=None),
    Probe("second_fall", "calm", 0, 16, _ISETTA),
    Probe("second_fall_continued", "calm", 0, 10, _CLIMBS),
    _sleep("first_sleep", 26, 2, 7, "first"),
    _sleep("first_sleep_continued", 45, 0, 9, "first"),
    _sleep("first_sleep_continued", 63, 0, _CLIMBS, "first"),
    _sleep("last_sleep", 25, 3, 6, "last"),
    _sleep("last_sleep_continued", 23, 0, 9, "last"),
    _mixed("mixed", 28, 6, 9),
    _apneas("apneas_16_s", 2.5, 2, 11, 16),
    Probe("limitation_after_events", "limitation_after_events", 3, 2, 11, shape="mixed"),
    _limitation("mild_limitation", 2, 1.5, 11, "mild"),
    # The flat top of a loud snore without its vibration, which tells the answer to the one from that to the other.
    _limitation("moderate_limitation", 2.5, 2, 5, "moderate"),
    _snoring("soft_snoring", 2, 2, 11, "soft"),
    _snoring("snoring", 3, 2.5, 2, "loud")._replace(stop_rise_cmh2o=1.0),
    *(
        _limitation(f"{shape}_limitation", 2, 2, 11, shape)
        for shape in ("early_peak", "late_peak", "severe", "scooped")
    ),
    _climb(_limitation("limitation_climb", 5, 4, 2, "mixed"), 12),
    Probe("limitation_fall", "calm", 0, 7, 9),
    _hypopneas("hypopneas", 5, 2, 1, 24, 0.65)._replace(stop_rise_cmh2o=1.0),
    Probe("hypopnea_fall", "calm", 0, 10, 5),
    Probe("central_apneas", "central_apnea", 5, 2, 2, 20, 1.0, stop_rise_cmh2o=2.0),
    *_until_answered(
        Probe(f"central_hypopneas_{pct}_pct", "central_hypopnea", 3, 1.5, 11, 24, pct / 100) for pct in (40, 55, 70)
    ),
    *_until_answered(_hypopneas(f"hypopneas_{pct}_pct", 3, 1.5, 11, 24, pct / 100, "severe") for pct in (40, 70)),
    *_until_answered(_hypopneas(f"hypopneas_{event_s}_s", 2.5, 1.5, 11, event_s, 0.7, "severe") for event_s in (8, 16)),
    Probe("leak", "leak", 2.5, 1.5, 9, leak_lps=0.6, stop_rise_cmh2o=3.0),
    _apneas("apneas_in_leak", 4, 2, 9, 20)._replace(leak_lps=0.6),
    _climb(_apneas("apnea_climb", 6, 3, _ISETTA, 20), 14),
    _apneas("apnea_climb_continued", 15, 0, _CLIMBS, 20),
    Probe("apnea_fall", "calm", 0, 6, _CLIMBS),
    _climb(_hypopneas("hypopnea_climb", 7, 3, _CLIMBS, 32, 0.65), 15),
    _climb(_snoring("snoring_climb", 5, 4, _CLIMBS, "loud"), 17),
    _climb(_limitation("high_limitation", 2.5, 2, 12, "mixed"), 18),
    _apneas("high_apneas", 7, 1.5, 12, 32)._replace(stop_rise_cmh2o=None),
    *_swings("high_swing", 12),
    Probe("large_leak", "leak", 2.5, 1.5, 12, leak_lps=1.4, stop_rise_cmh2o=None),
)


def check_hours(hours: float) -> None:
    if not SHORTEST_H <= hours <= LONGEST_H:
        raise InputError(f"--hours should be from {SHORTEST_H:g} to {LONGEST_H:g}, not {hours:g}")


def probe_script(hours: float = LONGEST_H, leaks: bool = True, shapes: bool = True) -> list[Probe]:
    """Return the probes of a night of this length.

    ``leaks`` says that the rig can make a mask leak, and ``shapes`` that its lung can play any shape of breath while
    it takes orders. Where it cannot, the tube flattens the breaths, and the other shapes are left out.
    """
    check_hours(hours)
    possible = [probe for probe in _NIGHT if leaks or not probe.leak_lps]
    if not shapes:
        possible = [probe._replace(by_tube=True) for probe in possible if probe.shape not in _ONLY_BY_EFFORT]
    for priority in range(max(probe.priority for probe in possible), -1, -1):
        probes = _joined([probe for probe in possible if probe.priority <= priority])
        exact_min = math.fsum(_minutes(probe) for probe in probes if _keeps_its_length(probe))
        fraction = (60 * hours - exact_min) / (math.fsum(map(_minutes, probes)) - exact_min)
        if fraction >= (_LEAST_FRACTION if priority > _MAIN else _LEAST_MAIN_FRACTION):
            break
    # A probe can give way only to the one that leads up to it.
    probes[1:] = [
        probe._replace(skip_if_answered=probe.skip_if_answered and probe.stimulus == before.stimulus)
        for before, probe in pairwise(probes)
    ]
    if priority < _CLIMBS:
        # Isetta's patient should meet the device at its minimum.
        spared = "first_apneas" if priority >= _ISETTA else ""
        probes = [probe if probe.name == spared else _further(probe) for probe in probes]
    return [
        probe
        if _keeps_its_length(probe)
        else probe._replace(active_min=fraction * probe.active_min, rest_min=fraction * probe.rest_min)
        for probe in probes
    ]


def _minutes(probe: Probe) -> float:
    return probe.active_min + probe.rest_min


def _keeps_its_length(probe: Probe) -> bool:
    return probe.stimulus in ("swing", "isetta")


def _further(probe: Probe) -> Probe:
    rise = probe.stop_rise_cmh2o
    return probe._replace(stop_rise_cmh2o=rise and max(rise, _SHORT_NIGHT_RISE_CMH2O), stop_above_cmh2o=0.0)


def _joined(probes: list[Probe]) -> list[Probe]:
    """Make one probe of each and its continuation."""
    joined: list[Probe] = []
    for probe in probes:
        if probe.name.endswith("_continued"):
            first = joined.pop()
            probe = first._replace(
                active_min=first.active_min + probe.active_min, rest_min=first.rest_min + probe.rest_min
            )
        joined.append(probe)
    return joined
