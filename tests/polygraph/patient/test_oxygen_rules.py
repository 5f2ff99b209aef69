"""SpO2 is each recorded desaturation, scaled by how much of its deficit remains, and a model where it cannot be."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from polygraph.patient.oxygen import modelled, oxygen_saturation

SECONDS = np.arange(600)


def during(*spans):
    return 1.0 * np.any([(start <= SECONDS) & (stop > SECONDS) for start, stop in spans], axis=0)


def dips(*troughs):
    """Each trough is its time and its depth under 96 %. The fall takes 20 s and the recovery 15."""
    return 96 - sum(np.interp(SECONDS - at, [-20, 0, 3, 15], [0, depth, depth, 0]).round() for at, depth in troughs)


NONE, APNEA = np.zeros(600), during((200, 220))
RECORDED = dips((238, 8))


def spo2(
    missing, recorded=RECORDED, events=APNEA, wanted=None, part=NONE, collapsible=NONE, odi=5, stays=True, **anchor
):
    """A cycle lasts a second. ``missing`` is the fraction of eupnea that each fails to move on the bench."""
    opens = np.diff(events, prepend=0) < 0
    cycles = {"lack": events, "ventilation": 1 - events, "in_event": events, "opens": opens, "central": 0} | anchor
    schedule = SimpleNamespace(
        bounds=20 * np.arange(601),
        patient=SimpleNamespace(cycles=pd.DataFrame(cycles), stays_collapsible=stays),
        traces={} if recorded is None else {"spo2": np.repeat(recorded, 20)},
        source={"summary": {"odi": odi}},
    )
    wanted = 1.0 * (missing > 0) if wanted is None else wanted
    return oxygen_saturation(schedule, 1 - missing, wanted, part, collapsible)[::20]


def model_fall(missing):
    return modelled(np.ones(1)) - modelled(1 - missing)


@pytest.mark.parametrize("stays", [True, False])
@pytest.mark.parametrize(("remains", "fall"), [(1, 8), (0.5, 4), (0, 0)])
def test_a_desaturation_shrinks_with_its_deficit(remains, fall, stays):
    found = spo2(remains * APNEA, part=NONE + remains, stays=stays)
    assert found == pytest.approx(96 - (96 - RECORDED) * fall / 8, abs=0.5)


def test_it_is_never_deeper_than_recorded_and_a_larger_breath_makes_up_for_no_smaller_one():
    assert spo2(APNEA, lack=APNEA / 2).min() == 88
    assert spo2(during((200, 210)) - during((210, 220)), wanted=APNEA).min() == 92


def test_each_desaturation_goes_by_the_deficit_since_the_last():
    events, recorded = during((200, 220), (240, 260)), dips((238, 8), (278, 8))
    assert spo2(APNEA, recorded, events)[[238, 278]].tolist() == [88, 96]
    assert spo2(events - APNEA, recorded, events)[[238, 278]].tolist() == [96, 88]


@pytest.mark.parametrize(("span", "lowest"), [((110, 130), 88), ((85, 105), 96), ((223, 226), 88), ((230, 250), 96)])
def test_that_deficit_lies_in_the_2_minutes_that_end_10_s_before_the_trough(span, lowest):
    assert spo2(during(span), events=during(span))[238] == pytest.approx(lowest, abs=2)


@pytest.mark.parametrize(("depth", "expected"), [(2, 94), (1, 96)])
def test_a_fall_of_2_points_is_the_least_that_follows_its_deficit(depth, expected):
    assert spo2(APNEA, dips((238, depth)))[238] == expected


@pytest.mark.parametrize(("played", "lowest"), [((210, 230), 88), ((230, 300), 96), ((0, 210), 96), ((220, 300), 92)])
def test_a_desaturation_without_a_deficit_stays_as_far_as_the_recording_was_played_18_s_before(played, lowest):
    assert spo2(NONE, events=NONE, part=during(played))[238] == lowest


def test_a_low_spo2_is_put_down_to_an_event_for_45_s_after_its_trough():
    assert spo2(APNEA, 96 - 8 * during((238, 300)))[[280, 290]].tolist() == [88, 96]


def test_treated_spo2_is_the_level_that_the_recording_reaches_for_a_tenth_of_the_time():
    assert [spo2(NONE, 90 + 6.0 * (high_s > SECONDS % 100))[300] for high_s in (5, 15)] == [90, 96]


def test_that_level_is_of_the_10_minutes_around():
    assert spo2(NONE, 90 + 6 * during((0, 100)))[[0, 599]] == pytest.approx([96, 90], abs=1)


def test_spo2_is_invalid_where_the_recordings_was():
    assert np.isnan(spo2(NONE, np.where(during((50, 60)), np.nan, RECORDED))).nonzero()[0].tolist() == [*range(50, 60)]


@pytest.mark.parametrize("how", [{"recorded": None}, {"odi": None}])
def test_without_an_oximeter_spo2_is_the_models_in_whole_per_cent(how):
    assert spo2(APNEA, **how).tolist() == modelled(1 - APNEA).round().tolist()


@pytest.mark.parametrize(
    ("missing", "wanted", "recorded", "new"),
    [(0.55, 0, 0.71, True), (0.45, 0, 1, False), (0.55, 0, 0.69, False), (0.55, 1, 1, False)],
)
def test_the_model_adds_a_pause_under_half_of_eupnea_where_the_recording_breathed(missing, wanted, recorded, new):
    pause = during((400, 440))
    found = spo2(missing * pause, wanted=wanted * pause, ventilation=NONE + recorded)
    assert found == pytest.approx(96 - new * model_fall(missing * pause), abs=0.5)


LONGER = during((200, 240))
OUTLASTING = LONGER - APNEA


@pytest.mark.parametrize(("recorded_fall", "times"), [(0, 0.5), (8, None), (40, 2)])
def test_the_model_adds_obstruction_that_outlasts_the_recordings_as_deep_as_this_person_falls(recorded_fall, times):
    recorded, events = 96 - recorded_fall * during((420, 460)), during((100, 130), (200, 220), (300, 330))
    times = times or (recorded_fall + 1) / (np.percentile(model_fall(events), 95) + 1)
    found = spo2(LONGER, recorded, events, collapsible=OUTLASTING)
    assert found[:250] == pytest.approx(96 - times * model_fall(LONGER)[:250], abs=1)


def test_an_outlasting_event_is_as_deep_as_the_deeper_of_the_recording_and_the_model():
    assert spo2(LONGER, dips((238, 30)), part=LONGER, collapsible=OUTLASTING)[238] == 66


def test_what_outlasts_one_event_does_not_deepen_the_next_desaturation():
    events, missing = during((200, 220), (300, 320)), during((200, 220)) + 0.1 * during((220, 300))
    assert spo2(missing, dips((238, 8), (338, 8)), events, collapsible=during((220, 300)))[338] >= 95


@pytest.mark.parametrize("how", [{"central": 1}, {"stays": False}, {"wanted": NONE, "ventilation": NONE}])
def test_only_obstruction_with_a_deficit_outlasts_the_recording(how):
    assert spo2(LONGER, NONE + 96, collapsible=OUTLASTING, **how).min() == 96


@pytest.mark.parametrize("ventilation", [0.75, 1, 2])
def test_the_model_settles_where_the_alveolar_gas_equation_and_severinghaus_put_it(ventilation):
    alveolar_lpm = 4.07 * (ventilation - 0.3) / 0.7
    mmhg = 150 - 863 * 0.228 / alveolar_lpm - 18
    assert modelled(np.full(1500, float(ventilation)))[-1] == pytest.approx(
        100 / (1 + 23400 / (mmhg**3 + 150 * mmhg)), abs=0.02
    )


def test_a_breath_within_the_dead_space_brings_no_oxygen():
    assert model_fall(0.7 * APNEA) == pytest.approx(model_fall(APNEA))


def test_the_finger_follows_the_lung_after_18_s_and_a_pause_falls_about_as_a_clinic_sees():
    fall = model_fall(during((200, 230)))
    assert abs(fall[:218]).max() < 1e-9 < fall[218]
    assert (fall.argmax(), fall[238], fall.max()) == (
        pytest.approx(248, abs=1),
        pytest.approx(5, abs=1),
        pytest.approx(10, abs=1.5),
    )
    assert fall[400] < 0.5 < model_fall(during((0, 600))).max() < 85
