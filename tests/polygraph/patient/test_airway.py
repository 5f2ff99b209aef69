"""The closing pressures that a night is planned with."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.patients import patient_of
from tests.planned import night_of

NIGHT = night_of("n" * 10 + "oooooBBB" + "n" * 160)
# Far above room pressure, so that the draw is not cut off at zero.
PCRIT = 10


def spans(column, *changes):
    onset_s, names = zip(*changes, strict=True)
    return pd.DataFrame({"onset_s": onset_s, "duration_s": np.diff([*onset_s, 999.0]), column: names})


def planned(**lab):
    return patient_of(replace(NIGHT, **lab), pcrit_cmh2o=PCRIT).patient.cycles


@pytest.mark.parametrize(("stage", "shift"), [("n2", 0), ("rem", 2.3), ("n3", -1.6)])
def test_an_apneas_closing_pressure_is_higher_in_rem_and_lower_in_deep_sleep(stage, shift):
    assert planned(stages=spans("stage", (0.0, stage)))["closing_cmh2o"][12] == pytest.approx(PCRIT + shift, abs=0.01)


@pytest.mark.parametrize(("position", "shift"), [("supine", 0), ("side", -2.2), ("prone", -2.2), ("code 3", 0)])
def test_it_is_lower_off_the_back(position, shift):
    closing = planned(positions=spans("position", (0.0, position)))["closing_cmh2o"]
    assert closing[12] == pytest.approx(PCRIT + shift, abs=0.01)


def test_the_passive_closing_pressure_lasts_through_a_gap_and_fades_in_a_long_one():
    passive = planned()["passive_cmh2o"]
    assert (passive[:10] == -100).all() and passive[10:15].to_numpy() == pytest.approx(PCRIT, abs=0.01)
    assert passive[[14 + 15, 14 + 75]].to_numpy() == pytest.approx([PCRIT - 0.32, PCRIT - 8], abs=0.1)
    assert (passive[14 + 152 :] == -100).all()


def test_it_moves_when_the_sleeper_turns_and_ends_when_they_wake():
    lab = {
        "positions": spans("position", (0.0, "supine"), (90.0, "side")),
        "stages": spans("stage", (0.0, "n2"), (120.0, "wake"), (150.0, "n2")),
    }
    passive, unmoved = planned(**lab)["passive_cmh2o"], planned()["passive_cmh2o"]
    assert (passive - unmoved)[[20, 25]].to_numpy() == pytest.approx([0, -2.2], abs=0.01)
    assert (passive[31:] == -100).all()


def test_a_hypopnea_leaves_the_airway_as_collapsible_as_it_showed():
    cycles = patient_of(night_of("n" * 10 + "hhhhhBBB" + "n" * 10)).patient.cycles
    assert cycles["closing_cmh2o"][10:15].median() <= cycles["passive_cmh2o"][12] <= cycles["closing_cmh2o"].max() < 0
    assert cycles["passive_cmh2o"][20] > cycles["passive_cmh2o"][12] - 0.1


def test_a_labs_arousal_near_an_events_end_is_the_one_that_ended_it():
    arousals = pd.DataFrame({"onset_s": [56.0, 300.0], "duration_s": 5.0})
    cycles = planned(arousals=arousals)
    assert cycles["arousal"][cycles["arousal"] > 0].to_dict() == {15: 1, 75: 2}
    assert cycles.index[cycles["opens"] > 0].tolist() == [15]
