"""What a refusal offers so that a night fits the piston, and how the volume is followed. Figures are by hand."""

import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from hardware.errors import RigError
from hardware.playing.stroke import Piston, plan_that_fits
from hardware.playing.watch import Watch
from hardware.protocols import Limits, WatchSettings
from polygraph.calibration import LungModel


def offer(peaks_l, pmus=10.0, tidal_l=None, planning=(), shrunk=0, calm_l=None, **limits):
    """A hundred breaths of one sample each. A lung of 80 mL/cmH2O has 1.2 L of the stroke left for them."""
    traits = {"breaths_per_min": 14, "ventilation_lpm": 14 * (calm_l or 0)}
    schedule = SimpleNamespace(
        bounds=np.arange(101),
        lung=LungModel(),
        pmus_cmh2o=np.full(100, -pmus),
        patient=calm_l and SimpleNamespace(value=traits.get),
        settings={"planning": dict(planning), "tidal_volume_l": tidal_l},
        cycles=pd.DataFrame({"shrunk_to": np.where(np.arange(100) < shrunk, 0.9, 1)}),
    )
    limits = Limits(**{"device_max_cmh2o": 10, "volume_max_l": 2.501} | limits)
    return plan_that_fits(schedule, np.broadcast_to(peaks_l, 100), limits)


def gasping(count, gasp_l):
    return np.where(np.arange(100) < count, gasp_l, 0.5)


@pytest.mark.parametrize(
    ("peaks_l", "words"),
    [
        (gasping(1, 1.5), "To fit, plan with --largest-volume 1; 1 of the 100 breaths is now larger than that"),
        (gasping(5, -1.5), "To fit, plan with --largest-volume 1; 5 of the 100 breaths are now larger than that"),
        (
            gasping(6, 1.02),
            "To fit, set lung_model.compliance_ml_per_cmh2o to 75 and plan with --largest-volume 1.04; 0",
        ),
        (np.r_[gasping(6, 1.02)[:98], 1.24, 1.24], "to 50 and plan with --largest-volume 1.25; 0 of"),
        (gasping(6, 3), "to 30 and plan with --largest-volume 1.41; 6 of"),
    ],
)
def test_the_lung_is_kept_if_95_per_cent_of_breaths_fit_and_else_made_stiffer_until_99_do(peaks_l, words):
    assert words in offer(peaks_l)


@pytest.mark.parametrize(("pmus_max", "compliance"), [(19.1, 50), (18.9, 55)])
def test_the_lung_is_made_no_stiffer_than_the_effort_can_drive(pmus_max, compliance):
    # At 50 mL/cmH2O, 3 L would take 22.5 cmH2O more than at 80, and half of such a breath is played.
    assert f"cmh2o to {compliance} and" in offer(3.0, pmus=15.5, pmus_max_cmh2o=pmus_max)


@pytest.mark.parametrize(("volume_max_l", "words"), [(1.17, "--largest-volume 0.3;"), (1.15, "No plan fits")])
def test_no_plan_is_offered_with_breaths_under_300_ml(volume_max_l, words):
    assert words in offer(0.5, volume_max_l=volume_max_l)


@pytest.mark.parametrize(
    ("peaks_l", "how", "words"),
    [
        (gasping(3, 2), {"planning": {"tidal_volume_l": 0.75}}, "volume 1 --tidal-volume 0.37;"),
        (gasping(3, 2), {"planning": {"ventilation_lpm": 9}, "tidal_l": 0.31}, "volume 1 --ventilation 4.5;"),
        (gasping(3, 2), {"planning": {"ventilation_lpm": 9}, "tidal_l": 0.29}, "No plan fits"),
        (gasping(3, 0.9), {"planning": {"ventilation_lpm": 9}, "tidal_l": 0.1}, "volume 1;"),
        (gasping(1, 2), {"planning": {"ventilation_lpm": 9}}, "volume 1;"),
    ],
)
def test_a_size_that_was_given_shrinks_until_98_per_cent_of_breaths_fit(peaks_l, how, words):
    assert words in offer(peaks_l, **how)


@pytest.mark.parametrize(
    ("peaks_l", "tidal_l", "shrunk", "kept"),
    [
        (0.9, 0.15, 1, True),
        (0.9, 1.5, 0, True),
        (0.9, 0.14, 0, False),
        (0.9, 1.6, 0, False),
        (0.9, 0.5, 2, False),
        (gasping(3, 1.1), 0.5, 0, False),
    ],
)
def test_a_size_that_the_planner_chose_is_kept_where_nearly_every_breath_fits(peaks_l, tidal_l, shrunk, kept):
    words = f"volume 1 --tidal-volume {tidal_l:.2f};" if kept else "volume 1;"
    assert words in offer(peaks_l, tidal_l=tidal_l, shrunk=shrunk)


@pytest.mark.parametrize(
    ("calm_l", "planning", "option"),
    [(0.66, {}, ""), (0.68, {"tidal_volume_l": 0.68}, " --tidal-volume 0.66"), (0.9, {}, " --ventilation 9.3")],
)
def test_calm_breaths_keep_their_size_if_a_recovery_breath_can_be_half_as_large_again(calm_l, planning, option):
    assert f"volume 1{option};" in offer(0.5, calm_l=calm_l, planning=planning)


def flowing(*parts):
    """Each part is a volume in litres, which moves in a second at room pressure."""
    return np.repeat(np.float32([(volume_l, 0, 0) for volume_l in parts]), 20, axis=0)


def piston():
    return Piston(0.5, LungModel(), 10.0)


@pytest.mark.parametrize(("flow_lps", "held_l"), [(0.04, 0), (0.06, 0.06)])
def test_a_flow_sensors_offset_is_no_inspiration(flow_lps, held_l):
    assert piston().peak_l(flowing(flow_lps)) == pytest.approx(0.5 + held_l)


def test_the_piston_gives_the_most_that_it_held_in_a_block():
    assert piston().peak_l(flowing(1, -1, 0.5, -0.5)) == pytest.approx(1.5)


@pytest.mark.parametrize("lost", [(np.nan, 0, 0), (0, np.nan, 0)])
def test_a_lost_flow_or_pressure_does_not_blind_the_watch(lost):
    assert piston().peak_l(np.vstack([flowing(0.5), np.float32([lost]), flowing(0.5)])) == pytest.approx(1.5)


def test_air_that_a_rise_of_pressure_pushes_in_is_not_counted_twice():
    following, pushed_l = piston(), 0.08 * 10 * (1 - np.exp(-1 / (0.08 * 17.25)))
    following.peak_l(flowing(0))
    assert following.peak_l(flowing(1) + np.float32([0, 10, 0])) == pytest.approx(1.5)
    assert following.peak_l(np.float32([[0, 10, 0]])) == pytest.approx(0.5 + pushed_l, abs=0.02)


def test_a_breath_that_starts_above_the_resting_level_counts_whole():
    following = piston()
    following.peak_l(flowing(0.5, -0.1))
    assert following.peak_l(flowing(1)) == pytest.approx(1.5)


@pytest.mark.parametrize(("breath_l", "count", "refills"), [(0.15, 7, True), (0.15, 9, False), (0.08, 9, True)])
def test_the_resting_level_is_where_most_of_the_last_15_breaths_began(breath_l, count, refills):
    following = piston()
    following.peak_l(flowing(*[0.5, -0.5] * 15, -1, *[breath_l, -breath_l] * count))
    assert (following.peak_l(flowing(1)) < 1.2) == refills


def test_a_lung_that_was_emptied_is_taken_to_be_at_rest_again_in_time():
    following = piston()
    following.peak_l(flowing(-1, *[0] * 30))
    assert following.peak_l(flowing(1)) == pytest.approx(1.5 - np.exp(-1), abs=0.01)


@pytest.mark.parametrize("tube", [None, 10.0])
def test_the_watch_follows_a_piston_with_the_rigs_own_residual_volume_and_tube(tube):
    rig = SimpleNamespace(kind="emulator", limits=Limits(residual_volume_l=1, volume_max_l=1.5), watch=WatchSettings())
    calibration = tube and SimpleNamespace(open_resistance_cmh2o_per_lps=tube)
    watch = Watch.over(rig, SimpleNamespace(lung=LungModel(), calibration=calibration))
    watch.check_samples(np.zeros((1, 3), np.float32))
    filled_l = 0.08 * 20 * (1 - np.exp(-1 / (0.08 * (7.25 + (tube or 0)))))
    with pytest.raises(RigError, match=f"reached {1 + filled_l:.2f} L"):
        watch.check_samples(np.float32([(0, 20, 0)] * 20))


@pytest.mark.parametrize("section", [Limits, WatchSettings])
def test_the_defaults_are_those_that_the_manual_gives(section):
    manual = (Path(__file__).parents[3] / "docs" / "safety.md").read_text(encoding="utf-8").replace("−", "-")
    stated = {}
    for keys, values in re.findall(r"^\| (`[\w`, ]+`) \| (-?\d[-\d., ]*) \|", manual, re.MULTILINE):
        stated |= dict(zip(re.findall(r"\w+", keys), map(float, values.split(",")), strict=True))
    assert section().model_dump() == {key: stated.get(key) for key in section.model_fields}
