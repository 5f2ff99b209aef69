"""Which options a run of another release must be resumed with."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from bench.jobs.replay import _same_night
from polygraph import InputError
from polygraph.planning.settings import PlanSettings
from polygraph.schedule import Patient, Trait
from polygraph.scoring.settings import ScoreSettings
from tests.builders import small_schedule

NIGHT = small_schedule(30)
SCORING = ScoreSettings().recorded()


def plan(scoring=None, apneas="aasm", **planning):
    settings = {"planning": PlanSettings(**planning).model_dump(mode="json"), "given": sorted(planning)}
    source = NIGHT.source | {"sha256": "abc", "summary": {"methods": {"apneas": apneas}}}
    return replace(NIGHT, settings=settings | {"scoring": SCORING | (scoring or {})}, source=source)


def reacting(pcrit_cmh2o, basis):
    traits = {"pcrit_cmh2o": Trait(pcrit_cmh2o, None, None, basis, "")}
    traces = dict.fromkeys(("planned_flow_lps", "calm_flow_lps"), NIGHT.source_flow_lps)
    return replace(plan(), traces=traces, patient=Patient(traits, pd.DataFrame({"drive": np.ones(30)})))


def resumed(stored, planned, max_duration_s=None):
    """The earlier release planned other efforts, for the first minute."""
    halved = {name: trace / 2 for name, trace in stored.traces.items()}
    played = replace(stored, pmus_cmh2o=stored.pmus_cmh2o / 2, traces=halved).head(60)
    run = SimpleNamespace(schedule=played, folder=Path("run"), meta={"software_version": "0.1.9"}, cycles_begun=3)
    return _same_night(run, planned, max_duration_s) is played


@pytest.mark.parametrize(
    ("stored", "planned", "said"),
    [
        (plan(), plan(closing_pressure_cmh2o=9), "closing_pressure_cmh2o was 7.0 and is now 9.0"),
        (plan(tidal_volume_l=0.4), plan(), "tidal_volume_l was 0.4 and is now not given"),
        (plan(), plan({"desaturation_pct": 4.0}), "desaturation_pct was 3.0 and is now 4.0"),
        (plan(apneas="the lab's scoring"), plan(), "--events was given and is now not given"),
        (plan(), replace(plan(), traces={"asleep": np.ones(2400)}), "--stages was not given"),
        (plan(), reacting(2, "fitted"), "the patient was recorded and is now reacting"),
        (reacting(2, "fitted"), reacting(7, "given"), "pcrit_cmh2o was not given and is now 7"),
    ],
)
def test_another_option_is_refused_by_name(stored, planned, said):
    with pytest.raises(InputError, match=said):
        resumed(stored, planned)


def test_another_releases_defaults_and_fits_are_no_other_options():
    earlier = plan({"desaturation_lag_s": 1.0}, largest_flow_lps=2.0)
    assert resumed(replace(earlier, settings=earlier.settings | {"given": []}), plan())
    assert resumed(reacting(2, "fitted"), reacting(3, "fitted"))
    assert resumed(plan(method="paper"), plan(method="paper"))


def test_a_length_within_one_cycle_is_the_same_length():
    assert resumed(plan(), plan(), 72)
    with pytest.raises(InputError, match="not made longer"):
        resumed(plan(), plan(), 76)
