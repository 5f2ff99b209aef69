"""What the probes of one stimulus show together: whether it is answered, from what size, and up to what pressure."""

import math
import statistics
from dataclasses import dataclass
from operator import attrgetter

from bench.measures.character.responses import Answer, Response

STIMULI = (
    "obstructive_apnea",
    "obstructive_hypopnea",
    "central_apnea",
    "central_hypopnea",
    "flow_limitation",
    "limitation_after_events",
    "snoring",
    "wake",
)
# Snoring counts as answered for its own sake if it raises the pressure this many times faster than its flat top alone.
_FASTER = 2.0


@dataclass(frozen=True)
class Finding:
    """The device's answer to one stimulus without leak. A figure that the probes could not tell is NaN.

    ``step_cmh2o``
        The median rise for each event, or the largest for each minute of a stimulus without events.
    ``answered_from_s``, ``ignored_up_to_s``, ``answered_from_depth``, ``ignored_up_to_depth``
        The least length and depth that were answered, and the greatest under those that were not.
    ``answered_up_to_cmh2o``, ``stopped_at_cmh2o``
        The highest pressure that it led to, and the lowest at which the stimulus went on without a further rise.
    """

    answered: Answer
    rise_cmh2o: float
    step_cmh2o: float
    answered_from_s: float
    ignored_up_to_s: float
    answered_from_depth: float
    ignored_up_to_depth: float
    answered_up_to_cmh2o: float
    stopped_at_cmh2o: float


def responses_to(stimulus: str, responses: list[Response]) -> list[Response]:
    return [each for each in responses if each.stimulus == stimulus and not each.leak_lpm]


def finding_for(stimulus: str, responses: list[Response], on_hardware: bool) -> Finding:
    """Nothing shows whether a real tube snored, so on hardware the answer to snoring is always unknown."""
    own = responses_to(stimulus, responses)
    yes, no = ([each for each in own if each.answered == answer] for answer in ("yes", "no"))
    answered: Answer = "yes" if yes else "no" if no else "unknown"
    if stimulus == "snoring" and (on_hardware or (yes and not _more_than_its_shape(yes, responses))):
        answered = "unknown"
    # A probe that is no weaker than one that was answered, and at a higher pressure, failed because of the pressure.
    capped = [each for each in no if any(_is_stronger_and_higher(each, other) for other in yes)]
    stopped = [each.highest_cmh2o for each in yes if each.levelled_off] + [each.start_cmh2o for each in capped]
    ignored = [each for each in no if each not in capped]
    lengths, depths = _threshold("event_s", "depth", yes, ignored), _threshold("depth", "event_s", yes, ignored)
    answered_s, ignored_s = (each.event_s if each else math.nan for each in lengths)
    answered_depth, ignored_depth = (each.delivered_depth if each else math.nan for each in depths)
    return Finding(
        answered,
        max((each.rise_cmh2o for each in yes + no), default=math.nan),
        (statistics.median if yes[0].event_s else max)(each.step_cmh2o for each in yes) if yes else math.nan,
        answered_s,
        ignored_s,
        answered_depth,
        ignored_depth,
        max((each.highest_cmh2o for each in yes), default=math.nan),
        min(stopped, default=math.nan),
    )


def _is_stronger_and_higher(probe: Response, other: Response) -> bool:
    stronger = probe.event_s >= other.event_s and probe.depth >= other.depth and probe.shape == other.shape
    return stronger and probe.start_cmh2o > other.start_cmh2o


def _threshold(varied: str, fixed: str, yes: list[Response], no: list[Response]) -> list[Response | None]:
    """Return the answered probe with the least of one quantity, and the nearest under it that was ignored."""
    if not yes or not yes[0].event_s:
        return [None, None]
    size, other = attrgetter(varied), attrgetter(fixed)
    least = min(yes, key=attrgetter(varied, fixed))
    under = [each for each in no if size(each) < size(least) and other(each) >= other(least)]
    return [least, max(under, key=size, default=None)]


def _more_than_its_shape(snoring: list[Response], responses: list[Response]) -> bool:
    """A tube snores only while it limits the flow, so compare with silent breaths that are at least as flat."""
    flat = responses_to("flow_limitation", responses)
    silent = [each for each in flat if each.answered != "unknown" and not each.by_tube]
    alike = [each for each in silent if each.shape == "moderate"] or [each for each in silent if each.shape == "mixed"]
    if not alike:
        return False
    return alike[0].answered == "no" or max(each.step_cmh2o for each in snoring) > _FASTER * alike[0].step_cmh2o
