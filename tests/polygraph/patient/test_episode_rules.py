"""Which recorded cycles were asleep, aroused, recovering, or a pause after an overshoot. A letter is a cycle of 5 s."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from polygraph.patient import episodes
from polygraph.planning.grid import Grid


def cycles_of(letters):
    """``o`` is obstructed, ``c`` central, ``O`` obstructed in wake, and ``f`` a flat breath outside any event."""
    letter = np.array(list(letters))
    in_event = np.isin(letter, list("ocO"))
    event = np.where(in_event, np.cumsum(in_event & (letter != np.roll(letter, 1))) - 1, -1)
    marks = {"obstructed": np.isin(letter, list("oOf")), "asleep": ~np.isin(letter, list("OW"))}
    return pd.DataFrame({"start": 100 * np.arange(len(letter)), "length": 100, "event": event} | marks)


def marks_of(letters, letter):
    return np.array(list(letters)) == letter


def where(marks):
    return np.flatnonzero(marks).tolist()


def spans(column, *rows):
    return pd.DataFrame(list(rows), columns=["onset_s", "duration_s", column])


def test_an_event_that_reaches_into_sleep_is_asleep_throughout():
    night = SimpleNamespace(
        stages=spans("stage", (0, 10, "wake"), (10, 10, "rem")), events=spans("type", (5, 10, "apnea"))
    )
    assert episodes.sleep_stages(night, cycles_of(".oo..")).tolist() == ["wake", "rem", "rem", "rem", "unscored"]
    assert episodes.sleep_stages(SimpleNamespace(stages=None), cycles_of(".o")).tolist() == ["nrem"] * 2


def test_each_cycle_has_the_position_at_its_onset():
    night = SimpleNamespace(positions=spans("position", (0, 6, "supine"), (6, 6, "side")))
    assert episodes.positions(night, cycles_of("....")).tolist() == ["supine", "supine", "side", ""]


def test_an_event_ends_with_the_first_cycle_after_it_unless_another_begins():
    assert where(episodes.event_ends(cycles_of(".oo..oocc.o"))) == [3, 9]


def estimated(letters, recovery, arousals=None):
    """``recovery`` gives the ventilation of some cycles."""
    ventilation = np.ones(len(letters))
    ventilation[list(recovery)] = list(recovery.values())
    return where(episodes.arousal_onsets(SimpleNamespace(arousals=arousals), cycles_of(letters), ventilation))


@pytest.mark.parametrize(
    ("recovery", "expected"), [({3: 1.4}, [3]), ({5: 1.4}, [3]), ({3: 1.39}, []), ({6: 2, 2: 2}, [])]
)
def test_an_event_ends_in_an_arousal_if_one_of_three_recovery_breaths_is_40_per_cent_over_eupnea(recovery, expected):
    assert estimated(".cc.....", recovery) == estimated(".cc.....", recovery, spans("type")) == expected


def test_the_last_breath_of_the_night_can_be_a_recovery_breath():
    assert estimated(".cc.", {3: 1.4}) == [3]


def test_at_least_three_obstructive_events_in_four_end_in_an_arousal_but_none_in_wake():
    recovery = {3: 1.1, 8: 1.2, 13: 1.25, 18: 1.3, 23: 1.35, 28: 1.3, 33: 2}
    assert estimated("..o.." * 5 + "..c..WWOWW", recovery) == [8, 13, 18, 23]


@pytest.mark.parametrize(
    ("onset_s", "expected"), [(2, [0]), (3, [1]), (11, [2]), (16, [5]), (36, [5]), (41, [8]), (49, [9]), (51, [])]
)
def test_a_labs_arousal_begins_with_the_nearest_cycle_or_with_an_events_end_within_two(onset_s, expected):
    assert estimated(".oooo.....", {5: 2}, spans("type", (onset_s, 5, ""))) == expected


def test_an_arousal_is_respiratory_in_or_up_to_two_cycles_after_disturbed_breathing():
    causes = episodes.arousal_causes(np.arange(6) > 0, marks_of("..o...", "o"))
    assert causes.tolist() == [0, episodes.SPONTANEOUS, *[episodes.RESPIRATORY] * 3, episodes.SPONTANEOUS]


def test_the_causes_of_an_arousal_keep_the_codes_that_stored_runs_have():
    assert (episodes.RESPIRATORY, episodes.SPONTANEOUS, episodes.PRESSURE_RISE, episodes.LEAK) == (1, 2, 3, 4)


def test_an_arousal_lasts_three_breaths():
    assert where(episodes.during_arousal(marks_of(".a....a", "a"))) == [1, 2, 3, 6]


def test_recovery_lasts_45_s_or_until_the_next_event():
    letters = ".oA.oA..........."
    grid = Grid.of_lengths([100] * len(letters))
    assert where(episodes.recovering(grid, marks_of(letters, "A"), marks_of(letters, "o"))) == [2, 3, *range(5, 15)]


@pytest.mark.parametrize(
    ("letters", "count"),
    [(".oo" + "." * 9 + "ccc.", 3), (".oo" + "." * 10 + "ccc.", 0), (".ooccc.", 3), (".oo.cc.cc.", 2), (".ff.cc.", 0)],
)
def test_a_pause_follows_an_overshoot_if_it_begins_within_45_s_of_an_obstructive_event(letters, count):
    found = episodes.after_overshoot(cycles_of(letters), Grid.of_lengths([100] * len(letters)), marks_of(letters, "c"))
    assert where(found) == where(marks_of(letters, "c"))[:count]
