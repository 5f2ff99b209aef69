"""What is said of a leak that a rig cannot play, and of a drift that its runs did not show."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from bench.measures.outcomes.drift import unknown_drift
from bench.measures.outcomes.leak import leak_warnings
from polygraph.schedule import Patient, Trait
from tests.builders import small_schedule


@pytest.mark.parametrize(("mask_cmh2o", "said"), [(11.0, "stayed under"), (13.0, "passed the mask's seal")])
def test_a_scenarios_leak_is_not_taken_for_one_past_the_masks_seal(mask_cmh2o, said):
    given = {"seal_pressure_cmh2o": 12, "leak_lpm_per_cmh2o": 3}
    traits = {name: Trait(value, None, None, "given", "") for name, value in given.items()}
    leaks = pd.DataFrame({"bench_onset_s": [2.0], "duration_s": [4.0], "flow_lps": [0.5]})
    schedule = replace(small_schedule(3), leaks=leaks, patient=Patient(traits, pd.DataFrame({"drive": np.ones(3)})))
    run = SimpleNamespace(schedule=schedule, meta={"rig": "hardware"}, pressure_cmh2o=np.full(240, mask_cmh2o))
    (warning,) = leak_warnings(run)
    assert said in warning


def test_the_runs_with_no_estimate_of_the_drift_are_named():
    known = {"a": {"tube_drift_cmh2o": 0.0}, "b": {"tube_drift_cmh2o": 0.3}}
    assert unknown_drift(known) is None
    unknown = {"treated": {"tube_drift_cmh2o": None}, "open": {"tube_drift_cmh2o": np.nan}, "old": {}}
    assert "could not be estimated for treated, open, old:" in unknown_drift(known | unknown)
