"""Lists in local time across a change of the clocks. The recording's seconds run on."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from polygraph.readers import read_events, read_stages
from polygraph.recording import Channel
from tests.polygraph.readers.files import night, warned

SPRING, AUTUMN, US_AUTUMN = datetime(2024, 3, 30, 23), datetime(2024, 10, 26, 23), datetime(2024, 11, 2, 23)
ORDINARY = datetime(2024, 6, 11, 23)
ONSETS_S = np.array([1000, 9000, 10_700, 11_500, 13_000, 14_700, 15_900, 17_000, 19_000, 21_000])


def recording(start, breathing=True, duration_s=28_800):
    time_s = np.arange(4 * duration_s) / 4
    still = np.searchsorted(ONSETS_S, time_s, "right") > np.searchsorted(ONSETS_S + 20, time_s, "right")
    flow = Channel.from_array("Flow", np.sin(1.5 * time_s) * np.where(still, 0.05, 1), 4, role="flow")
    return replace(night(duration_s, start), channels=(flow,) if breathing else ())


def local(start, at_s, change_s, by_h):
    return start + timedelta(seconds=float(at_s), hours=by_h * int(at_s >= change_s))


def listed(start, change_s, by_h, form="%Y-%m-%d %H:%M:%S", order=list):
    times = order(local(start, onset_s, change_s, by_h) for onset_s in ONSETS_S)
    return "Start,Duration,Event\n" + "".join(f"{moment:{form}},20,Apnea\n" for moment in times)


@pytest.mark.parametrize("breathing", [True, False])
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%H:%M:%S"])
@pytest.mark.parametrize(
    ("start", "change_s", "by_h", "words"),
    [
        (SPRING, 10_800, 1, "forward an hour at 02:00"),
        (AUTUMN, 14_400, -1, "back an hour at 03:00"),
        (US_AUTUMN, 10_800, -1, "back an hour at 02:00"),
    ],
)
def test_a_change_is_undone_and_named(save, start, change_s, by_h, words, form, breathing):
    events = read_events(save(listed(start, change_s, by_h, form), "a.csv"), recording(start, breathing))
    assert events["onset_s"].tolist() == ONSETS_S.tolist()
    assert warned(events.attrs["warnings"], words, "daylight saving")


def test_the_breathing_places_a_repeated_hour_that_was_sorted_by_the_clock(save):
    events = read_events(save(listed(AUTUMN, 14_400, -1, order=sorted), "a.csv"), recording(AUTUMN))
    assert events["onset_s"].tolist() == ONSETS_S.tolist()


@pytest.mark.parametrize("start", [SPRING, AUTUMN, ORDINARY])
def test_a_list_that_counts_on_is_left_alone(save, start):
    lines = listed(start, 0, 0).splitlines()
    without_an_hour = "\n".join(lines[:4] + lines[6:])
    events = read_events(save(without_an_hour, "a.csv"), recording(start))
    assert events["onset_s"].tolist() == np.delete(ONSETS_S, [3, 4]).tolist() and not events.attrs["warnings"]


def test_a_change_is_found_on_a_night_whose_date_was_blanked(save):
    blank = recording(datetime(1985, 1, 1, 23), duration_s=21_600)
    assert read_events(save(listed(SPRING, 10_800, 1), "a.csv"), blank)["onset_s"].tolist() == ONSETS_S.tolist()


def test_a_change_that_nothing_shows_is_only_warned_of(save):
    text = "Start,Duration,Event\n2024-10-27 00:00:00,20,Apnea\n2024-10-27 04:00:00,20,Apnea\n"
    events = read_events(save(text, "a.csv"), recording(AUTUMN, breathing=False))
    assert events["onset_s"].tolist() == [3600, 18_000] and warned(events.attrs["warnings"], "clocks went back")


@pytest.mark.parametrize(("start", "change_s", "by_h"), [(SPRING, 10_800, 1), (AUTUMN, 14_400, -1)])
def test_an_event_across_the_change_keeps_its_length(save, start, change_s, by_h):
    spans = [(change_s - 10, change_s + 10), (change_s + 50, change_s + 70)]
    rows = [",".join(f"{local(start, at_s, change_s, by_h)}" for at_s in span) + ",Apnea" for span in spans]
    events = read_events(save("\n".join(["Start,End,Event", *rows]), "a.csv"), recording(start, breathing=False))
    assert events.to_numpy().tolist() == [[change_s - 10, 20, "apnea"], [change_s + 50, 20, "apnea"]]


@pytest.mark.parametrize("start", [SPRING, AUTUMN, datetime(1985, 1, 1, 23)])
@pytest.mark.parametrize(("change_s", "by_h"), [(10_800, 1), (14_400, -1)])
def test_a_hypnogram_loses_no_epoch(save, start, change_s, by_h):
    rows = (
        f"{local(start, at_s, change_s, by_h):%H:%M:%S};{'R' if at_s >= 15_000 else 'N2'}"
        for at_s in range(0, 18_000, 30)
    )
    stages = read_stages(save("\n".join(rows), "a.txt"), night(18_000, start))
    assert stages.to_numpy().tolist() == [[0, 15_000, "n2"], [15_000, 3000, "rem"]]
    assert warned(stages.attrs["warnings"], "daylight saving")
