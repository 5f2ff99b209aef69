"""Telling which sensor an airflow channel comes from, where its label leaves that open."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from polygraph.readers.recordings.evidence import Evidence
from polygraph.readers.text import labels
from polygraph.readers.text.units import quantity
from polygraph.recording import Channel

AIRFLOW_ROLES = ("nasal_pressure", "flow", "thermistor")
_BY_QUANTITY = {"flow": "flow", "pressure": "nasal_pressure", "temperature": "thermistor"}
_SHARPER = 1.3
_THERMAL_SHARPNESS = 0.12
_FEWEST_STRETCHES = 2
_MOST_SHARED = 0.25


def stated_sensor(channel: Channel) -> str | None:
    by_unit = _BY_QUANTITY.get(quantity(channel.unit) or "")
    by_transducer = labels.transducer_role(channel.transducer)
    return by_transducer if by_transducer == "thermistor" else by_unit or by_transducer


def takes_over(later: Evidence, earlier: Evidence) -> bool:
    """Say whether one channel begins to work when the other has worked for a while, as a PAP device's flow does."""
    if np.count_nonzero(later.live) < _FEWEST_STRETCHES:
        return False
    before = np.count_nonzero(earlier.live[: later.live.argmax()])
    return bool(before >= _FEWEST_STRETCHES and earlier.live[later.live].mean() <= _MOST_SHARED)


@dataclass(frozen=True)
class Montage:
    """The file's other channels: those labelled only as airflow, those of each role, and the recorder's make."""

    plain: Sequence[Channel]
    by_role: Mapping[str, Sequence[Channel]]
    make: tuple[str, str] | None
    evidence: Mapping[str, Evidence]

    def sensor(self, channel: Channel, present: set[str]) -> tuple[str | None, str]:
        """Return the role of a channel labelled only as airflow, and the reason unless it is beyond doubt."""
        stated, own = stated_sensor(channel), self.evidence[channel.label]
        if stated == "flow":
            return stated, ""
        if stated == "thermistor":
            return stated, "its unit or transducer field says so"
        others = [*self.plain, *(other for role in AIRFLOW_ROLES for other in self.by_role.get(role, ()))]
        if "flow" not in present and any(takes_over(own, self.evidence[other.label]) for other in others):
            return "flow", "it begins when another airflow channel ends, as a PAP device's flow does"
        derived = self.make is not None and self.make[1] == "flow"
        if "nasal_pressure" in present and (stated or derived or "thermistor" in present):
            return None, "it seems to be derived from the nasal pressure, which is used instead"
        if self.make and (derived or not stated) and self.make[1] not in present:
            return self.make[1], f"that is what it is on a {self.make[0]} recorder, which the other labels suggest"
        if stated:
            return stated, "its unit or transducer field says so"
        if "nasal_pressure" in present:
            return "thermistor", "the file has a nasal pressure besides"
        if "thermistor" in present:
            return "nasal_pressure", "the file has a thermistor besides"
        if judged := self._against_namesakes(channel):
            return judged
        if any(takes_over(self.evidence[other.label], own) for other in others):
            role = "thermistor" if own.sharpness() < _THERMAL_SHARPNESS else "nasal_pressure"
            return role, "it ends when a device's flow begins, and its breaths have that shape"
        if "flow" in present:
            return None, "it does not name its sensor, and another channel is a measured flow"
        return "flow", "nothing tells its sensor, so no square root is taken"

    def _against_namesakes(self, channel: Channel) -> tuple[str, str] | None:
        """Of several channels that do not name their sensor, the pressure is the sharpest, or else the fastest."""
        own = self.evidence[channel.label]
        alike = [other for other in self.plain if not stated_sensor(other)]
        beside = [other for other in alike if (self.evidence[other.label].live & own.live).any()]
        beside = [other for other in beside if not takes_over(self.evidence[other.label], own)]
        sharpness = [self.evidence[other.label].sharpness() for other in beside]
        if sharpness and max(sharpness) > _SHARPER * min(sharpness):
            if own.sharpness() ** 2 > max(sharpness) * min(sharpness):
                return "nasal_pressure", "its breaths are sharper than the other airflow channel's"
            return "thermistor", "its breaths are smoother than the other airflow channel's"
        rates = {other.rate_hz for other in (beside or alike)}
        if len(rates) > 1:
            fastest = channel.rate_hz == max(rates)
            reason = f"it is sampled {'faster' if fastest else 'slower'} than the other airflow channel"
            return "nasal_pressure" if fastest else "thermistor", reason
        return None


def judged(channel: Channel, role: str | None, reason: str) -> str:
    if role is None:
        return f"'{channel.label}' is not used: {reason}."
    others = " or ".join(other for other in AIRFLOW_ROLES if other != role)
    return f"'{channel.label}' was taken as {role}: {reason}. If it is {others}, say so with --channel ROLE=LABEL."
