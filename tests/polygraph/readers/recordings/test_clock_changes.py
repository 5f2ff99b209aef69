from datetime import datetime, timedelta

import numpy as np
import pytest

from polygraph.readers import read_recording
from tests.polygraph.readers.files import edf, signal, warned

SPRING, AUTUMN = datetime(2024, 3, 31, 1, 59, 50), datetime(2024, 10, 27, 2, 59, 50)
CHANGES = [(SPRING, 3600), (AUTUMN, -3600)]
DOMINO = "Signal Type: Flow\nStart Time: 01.01.2024 01:59:50\nSample Rate: 10\n\nData:\n"


def rows(start, jump_s, form):
    moments = (start + timedelta(seconds=row / 10 + jump_s * (row >= 100)) for row in range(200))
    return "".join(f"{form.format(moment, moment.microsecond // 1000)};{row}\n" for row, moment in enumerate(moments))


@pytest.mark.parametrize(("start", "jump_s"), CHANGES)
@pytest.mark.parametrize(
    ("head", "form"),
    [
        ("Time;Flow\n", "{:%Y-%m-%d %H:%M:%S}.{:03d}"),
        ("Time;Flow\n", "{:%H:%M:%S}"),
        (DOMINO, "{:%d.%m.%Y %H:%M:%S},{:03d}"),
    ],
    ids=["dated", "whole seconds", "domino"],
)
def test_rows_run_straight_on_through_a_change_of_the_clock(save, start, jump_s, head, form):
    recording = read_recording(save(head + rows(start, jump_s, form), "night.txt"))
    assert (recording.duration_s, recording.gaps) == (20, ())
    assert recording.channels[0].read().tolist() == list(range(200))
    assert warned(recording.warnings, "daylight saving", "forward" if jump_s > 0 else "back")


@pytest.mark.parametrize(
    "start", [SPRING.replace(day=20), SPRING.replace(month=1), SPRING.replace(minute=20), SPRING.replace(hour=13)]
)
def test_an_hour_s_gap_at_any_other_time_stays_a_gap(save, start):
    path = save("Time;Flow\n" + rows(start, 3600, "{:%Y-%m-%d %H:%M:%S}.{:03d}"), "night.csv")
    assert read_recording(path).gaps == ((10, 3600),)


@pytest.mark.parametrize(("start", "jump_s"), CHANGES)
def test_edf_records_and_their_annotations_run_straight_on(save, start, jump_s):
    start, stamps = start - timedelta(seconds=3590), np.arange(0, 7800, 600)
    stamps = stamps + jump_s * (stamps >= 3600)
    notes = [(100, 10, "Hypopnea"), (7500 + jump_s, 10, "Apnea")]
    content = edf(signal(samples=1200), records=13, record_s=600, stamps=stamps, start=start, notes=notes)
    recording = read_recording(save(content))
    assert (recording.duration_s, recording.gaps) == (7800, ())
    assert recording.annotations["onset_s"].tolist() == [100, 7500]
    assert warned(recording.warnings, "daylight saving")
