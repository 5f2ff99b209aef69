"""What each figure of ``summary.json`` counts, and over which time. The nights are written out by hand."""

import numpy as np
import pandas as pd
import pytest

from polygraph.night import EVENT_TYPES, Signals
from polygraph.scoring.analysis.cheyne_stokes import find_cheyne_stokes
from polygraph.scoring.settings import ScoreSettings
from polygraph.scoring.sleep import counted_events, event_stages
from polygraph.scoring.summary import Scored, count_events, oximetry_holds, summarise
from tests.polygraph.scoring.levels import during, steps, table

REASONS, STAGES, POSITIONS = (("onset_s", "duration_s", last) for last in ("reason", "stage", "position"))
NOTHING = table()
WAXING = (0.4, 0.7, 1, 0.7, 0.4)


def breaths_of(onsets_s, **columns):
    usual = {"ti_s": 1.0, "ttot_s": 4.0, "amplitude": 1.0, "flow_limitation": 0.0, "snoring": False}
    return pd.DataFrame({"onset_s": np.array(onsets_s, float)} | usual | columns)


def night(seconds=3600, events=NOTHING, left_out=(), breaths=None, signals=(), apneas="aasm", **known):
    breaths = breaths_of([]) if breaths is None else breaths
    signals, methods = Signals(20 * seconds, **dict(signals)), {"breaths": "ampd", "apneas": apneas}
    return Scored(seconds, signals, breaths, events, table(*left_out, columns=REASONS), methods, **known)


def counted(*arguments, needs_oximetry=False, **named):
    return count_events(night(*arguments, **named), needs_oximetry=needs_oximetry)


def summary(*arguments, desaturations=None, **named):
    return summarise(night(*arguments, **named), desaturations, [], ScoreSettings())


def events_of(*types, every_s=20):
    return table(*((every_s * index, 10, name) for index, name in enumerate(types)))


def picked(figures, *keys):
    return [figures[key] for key in keys]


@pytest.mark.parametrize(
    ("count", "severity"),
    [(0, "normal"), (4, "normal"), (5, "mild"), (14, "mild"), (15, "moderate"), (29, "moderate"), (30, "severe")],
)
def test_severity_begins_at_5_15_and_30_events_an_hour(count, severity):
    assert picked(counted(3600, events_of(*["apnea"] * count)), "ahi", "severity") == [count, severity]


def test_mixed_apneas_count_as_obstructive_and_untyped_events_as_neither():
    counts = {name: 2**power for power, name in enumerate(EVENT_TYPES)}
    figures = counted(3600, events_of(*(name for name, count in counts.items() for _ in range(count))))
    obstructive = counts["obstructive_apnea"] + counts["mixed_apnea"] + counts["obstructive_hypopnea"]
    central = counts["central_apnea"] + counts["central_hypopnea"]
    assert picked(figures, "counts", "ahi", "obstructive_ahi", "central_ahi") == [counts, 127, obstructive, central]
    assert picked(figures, "apnea_index", "hypopnea_index", "sleep_h", "arousal_index") == [15, 112, None, None]


def test_indices_are_per_hour_of_recording_less_the_time_left_out():
    figures = counted(1800, events_of("apnea"), [(100, 360, "gap"), (900, 540, "gap")])
    assert picked(figures, "recorded_h", "analysed_h", "left_out_h", "ahi") == [0.5, 0.25, {"gap": 0.25}, 4]


@pytest.mark.parametrize("how", [{"apneas": None}, {"left_out": [(0, 120, "gap")]}])
def test_there_is_no_index_without_a_method_for_events_or_without_time(how):
    figures = counted(120, positions=table((0, 120, "side"), columns=POSITIONS), **how)
    assert picked(figures, "ahi", "severity") == [None, None]
    assert [group["ahi"] for group in figures["by_position"].values()] == ([None] if "apneas" in how else [])


@pytest.mark.parametrize(("lost_s", "needed", "hypopnea_s"), [(59.95, True, 360), (60, True, 300), (60, False, 360)])
def test_hypopneas_count_over_the_time_without_a_minutes_loss_of_spo2(lost_s, needed, hypopnea_s):
    spo2, lying = steps((lost_s, np.nan), (360 - lost_s, 96)), table((0, 360, "side"), columns=POSITIONS)
    figures = counted(
        360, events_of("apnea", "hypopnea"), signals={"spo2": spo2}, positions=lying, needs_oximetry=needed
    )
    assert picked(figures, "apnea_index", "hypopnea_index") == pytest.approx([10, 3600 / hypopnea_s])
    assert figures["by_position"]["side"]["ahi"] == figures["ahi"] == pytest.approx(10 + 3600 / hypopnea_s)


@pytest.mark.parametrize(("valid_s", "holds"), [(25, False), (26, True)])
def test_spo2_must_be_valid_for_over_a_quarter_of_the_usable_night(valid_s, holds):
    spo2 = steps((valid_s, 96), (100 - valid_s, np.nan), (100, 96))
    assert oximetry_holds(spo2, during(spo2, (0, 100))) == holds


HYPNOGRAM = table(
    *((360 * index, 360, stage) for index, stage in enumerate(["wake", "n1", "n2", "n3", "nrem", "rem", "unscored"])),
    columns=STAGES,
)


def test_with_a_hypnogram_indices_are_per_hour_of_sleep_and_each_stage_has_its_own():
    events = events_of(*["apnea"] * 14, every_s=180).drop([3, 11])
    arousals = table((100, 5), (400, 5), (997, 5), (1098, 5), (1200, 5))
    figures = counted(2520, events, stages=HYPNOGRAM, arousals=arousals)
    assert picked(figures, "sleep_h", "wake_events", "ahi", "arousal_index") == [0.5, 4, 16, 8]
    by_stage = {name: (group["events"], group["ahi"]) for name, group in figures["by_stage"].items()}
    assert by_stage == {"n1": (1, 10), "n2": (2, 20), "n3": (2, 20), "nrem": (7, 17.5), "rem": (1, 10)}


def test_an_event_counts_in_the_first_stage_of_sleep_that_it_reaches_into():
    events = table((340, 20), (340.05, 20), (715, 20), (2159.95, 20), (2160, 20), (360, 0), (359.95, 0), (3000, 20))
    assert event_stages(events, HYPNOGRAM).tolist() == ["wake", "n1", "n1", "rem", "unscored", "n1", "wake", "unscored"]
    assert counted_events(events, HYPNOGRAM).tolist() == [False, True, True, True, False, True, False, False]


def test_an_arousal_counts_if_most_of_it_lies_in_analysed_time():
    figures = counted(460, left_out=[(100, 100, "gap")], arousals=table((97, 5), (98, 5), (197, 5), (198, 5)))
    assert figures["arousal_index"] == 20
    assert counted(60, left_out=[(0, 60, "gap")], arousals=table((9, 5)))["arousal_index"] is None


def test_a_position_has_the_events_that_begin_in_it_and_an_index_from_a_minute_on():
    positions = table((0, 60, "supine"), (60, 59.95, "side"), (120, 60, "prone"), columns=POSITIONS)
    events = table((55, 10, "apnea"), (70, 10, "apnea"), (90, 10, "apnea"))
    stages = table((0, 120, "n2"), (120, 60, "wake"), columns=STAGES)
    figures = counted(180, events, positions=positions, stages=stages)
    found = {name: (group["events"], group["ahi"]) for name, group in figures["by_position"].items()}
    assert (found, list(figures["by_stage"])) == ({"supine": (1, 60), "side": (2, None)}, ["n2", "nrem"])


def test_oximetry_counts_over_analysed_sleep_with_valid_spo2():
    spo2 = steps((100, 50), (100, 60), (100, np.nan), (36, 89.4), (36, 89.6), (288, 96))
    stages = table((0, 100, "wake"), (100, 560, "n2"), columns=STAGES)
    falls = table((50, 10), (194, 10), (196, 10), (400, 10))
    figures = summary(660, left_out=[(100, 100, "gap")], signals={"spo2": spo2}, stages=stages, desaturations=falls)
    oximetry = picked(figures, "odi", "spo2_mean_pct", "spo2_lowest_pct", "spo2_below_90_pct", "hypopnea_h")
    assert oximetry == pytest.approx([20, 94.7, 89.4, 10, 0.1])
    assert figures["signal_loss"] == [{"onset_s": 200, "duration_s": 100, "signal": "SpO2"}]


@pytest.mark.parametrize(("spo2", "falls"), [(None, NOTHING), (steps((30, 96)), None), (steps((30, np.nan)), NOTHING)])
def test_without_usable_spo2_there_is_no_odi(spo2, falls):
    assert summary(30, signals={"spo2": spo2}, desaturations=falls)["odi"] is None


def test_flow_limitation_and_snoring_are_percentages_of_the_breaths_in_sleep():
    breaths = breaths_of(
        [359, 400, 404, 408, 412, 416], flow_limitation=[1, 0.5, 0.49, 0, 0, np.nan], snoring=[1, 1, 1, 0, 0, 0]
    )
    figures = summary(420, breaths=breaths, stages=HYPNOGRAM, signals={"snore": np.zeros(8400)})
    assert picked(figures, "breaths", "breaths_per_min", "flow_limited_pct", "snoring_pct") == [6, 15, 25, 40]


def test_what_could_not_be_judged_has_no_figure():
    unjudged = summary(30, breaths=breaths_of([0], flow_limitation=np.nan))
    breathless = summary(30, signals={"snore": np.zeros(600)})
    assert picked(unjudged, "flow_limited_pct", "snoring_pct") == [None, None]
    assert picked(breathless, "breaths_per_min", "snoring_pct") == [None, None]


@pytest.mark.parametrize(
    ("sensor", "root_taken", "rule"),
    [
        ("nasal_pressure", True, "nasal_pressure"),
        ("nasal_pressure", False, "flow"),
        ("thermistor", False, "thermistor"),
    ],
)
def test_a_pressure_that_came_with_its_root_taken_is_scored_as_a_flow(sensor, root_taken, rule):
    assert summary(30, signals={"flow_sensor": sensor, "root_taken": root_taken})["flow_rule"] == rule


def test_a_sensors_failure_counts_only_in_analysed_time():
    signals = {"lost": {"thorax": steps((20, 1), (45, 0)) > 0}, "spo2": steps((65, np.nan))}
    figures = summary(65, left_out=[(0, 10, "gap")], signals=signals)
    assert figures["signal_loss"] == [{"onset_s": 10, "duration_s": 10, "signal": "chest belt"}]


def periodic(shapes, cycle_s=60, types=("central_apnea",)):
    """Return events of 10 s, with the breaths of one of the ``shapes`` between each two."""
    events = events_of(*np.resize(types, len(shapes) + 1).tolist(), every_s=cycle_s)
    onsets_s = [cycle_s * index + 11 + 4 * at for index, shape in enumerate(shapes) for at in range(len(shape))]
    return events, breaths_of(onsets_s, amplitude=np.concatenate(shapes))


def in_cheyne_stokes(*arguments, **named):
    return find_cheyne_stokes(*periodic(*arguments, **named))["events"].tolist()


def test_cheyne_stokes_is_three_or_more_central_events_in_a_row():
    assert find_cheyne_stokes(*periodic([WAXING] * 2)).to_numpy().tolist() == [[0, 130, 3]]
    assert in_cheyne_stokes([WAXING]) == []
    assert in_cheyne_stokes([WAXING] * 2, types=["central_hypopnea"]) == [3]
    assert in_cheyne_stokes([WAXING] * 6, types=[*["central_apnea"] * 3, "mixed_apnea"]) == [3, 3]


@pytest.mark.parametrize(("cycle_s", "expected"), [(39, []), (40, [3]), (120, [3]), (121, [])])
def test_its_events_lie_40_to_120_s_apart(cycle_s, expected):
    assert in_cheyne_stokes([WAXING] * 2, cycle_s) == expected


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        pytest.param((0.74, 1, 1, 0.74), [3], id="four breaths"),
        pytest.param((0.4, 1, 0.5, 0.4), [3], id="a crest at a third"),
        pytest.param((0.4, 1, 0.4), [], id="three breaths"),
        pytest.param((0.76, 1, 1, 0.4), [], id="begins abruptly"),
        pytest.param((0.4, 1, 1, 0.76), [], id="ends abruptly"),
        pytest.param((0.4, 1, 0.4, 0.4, 0.4, 0.4), [], id="early crest"),
        pytest.param((0.4, 0.4, 0.4, 0.4, 1, 0.4), [], id="late crest"),
    ],
)
def test_the_breaths_between_them_wax_and_wane(shape, expected):
    assert in_cheyne_stokes([2 * np.array(shape)] * 2) == expected


def test_one_cycle_that_is_too_long_ends_a_span():
    events, breaths = periodic([WAXING] * 5)
    for rows in (events, breaths):
        rows["onset_s"] += 100 * (rows["onset_s"] >= 180)
    assert find_cheyne_stokes(events, breaths).to_numpy().tolist() == [[0, 130, 3], [280, 130, 3]]


def test_one_cycle_of_another_shape_does_not_end_a_span_and_two_do():
    even = (1, 1, 1, 1)
    assert in_cheyne_stokes([WAXING, even, WAXING]) == [4]
    assert in_cheyne_stokes([WAXING, even, even, WAXING]) == []


@pytest.mark.parametrize(("seconds", "count", "expected"), [(7200, 10, True), (7200, 9, False), (7199, 10, False)])
def test_cheyne_stokes_breathing_is_5_such_events_an_hour_over_2_hours(seconds, count, expected):
    events, breaths = periodic([WAXING] * (count - 1))
    figures = counted(seconds, events, breaths=breaths)
    assert picked(figures, "cheyne_stokes_breathing", "cheyne_stokes_h") == [expected, (60 * count - 50) / 3600]


def test_a_night_without_sleep_has_no_cheyne_stokes_breathing():
    assert not counted(7200, stages=table((0, 7200, "wake"), columns=STAGES))["cheyne_stokes_breathing"]
