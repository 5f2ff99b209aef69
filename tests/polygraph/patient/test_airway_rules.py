"""The airway of docs/patient.md: which breaths it limited, and at what pressure it closes."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from polygraph.patient import airway
from polygraph.planning.grid import Grid
from polygraph.scoring.settings import ScoreSettings

SUMMARY = {"ahi": 40.0, "spo2_lowest_pct": 80.0, "spo2_mean_pct": 90.0}
OPEN = -100.0  # as stored patients have it


def test_pcrit_is_loredos_predicted_cpap_less_8_with_the_spread_between_patients():
    assert airway.estimate_pcrit(SimpleNamespace(summary=SUMMARY))[:4] == (2, -0.4, 4.4, "fitted")


@pytest.mark.parametrize("missing", SUMMARY)
def test_without_one_of_its_figures_pcrit_is_eckerts_median(missing):
    assert airway.estimate_pcrit(SimpleNamespace(summary=SUMMARY | {missing: None}))[:4] == (0.3, -1.5, 1.9, "assumed")


def test_a_calm_breath_passes_whole_at_8_cmh2o_over_pcrit():
    assert airway.assumed_resistance(0.4)[:4] == (20, 15, 25, "assumed")


@pytest.mark.parametrize(
    ("breath", "ventilation", "obstructed"),
    [
        ({}, 1, False),
        ({"obstructed": True, "kind": "obstructive_hypopnea"}, 2, True),
        ({"obstructed": True, "asleep": False}, 0.5, False),
        ({"flow_limitation": 0.5}, 1.24, True),
        ({"flow_limitation": 0.49}, 1, False),
        ({"flow_limitation": 1.0}, 1.26, False),
        ({"snoring": True}, 1, True),
        ({"snoring": True, "kind": "central_hypopnea"}, 1, False),
        ({"snoring": True, "breath": False}, 1, False),
        ({"effort": 2.0}, 0.59, True),
        ({"effort": 2.0}, 0.61, False),
        ({"effort": 0.51}, 0.3, True),
        ({"effort": 0.49}, 0.3, False),
    ],
)
def test_a_breath_is_obstructed_in_an_event_if_flat_or_snored_or_if_small_for_its_effort(
    breath, ventilation, obstructed
):
    usual = {"kind": "normal", "breath": True, "asleep": True, "obstructed": False, "snoring": False}
    cycles = pd.DataFrame([usual | {"flow_limitation": 0.0, "effort": 1.0} | breath])
    assert airway.obstructed_breaths(cycles, np.array([ventilation]), ScoreSettings()).tolist() == [obstructed]


GRID, SINES = Grid.of_lengths([80] * 3), np.tile(np.sin(2 * np.pi * np.arange(80) / 80), 3)


def test_a_limited_breath_is_cut_flat_and_lets_out_what_came_in():
    flow = airway.flattened(GRID, SINES, np.array([0, 0.3, 2]))
    assert (GRID.max(flow), GRID.sum(flow)) == (pytest.approx([0, 0.3, 1]), pytest.approx([0, 0, 0]))


def test_the_limit_is_the_one_that_gives_the_recorded_excursion_and_never_over_the_free_peak():
    wanted = airway.excursion(GRID, airway.flattened(GRID, SINES, np.array([0.2, 0.6, 1])))
    assert airway.flow_limits(GRID, SINES, wanted * [1, 1, 2]) == pytest.approx([0.2, 0.6, 1], abs=0.003)


def test_the_excursion_leaves_out_a_heartbeats_ripple():
    ripple = np.sin(2 * np.pi * np.arange(240) / 15)
    assert airway.excursion(GRID, SINES + ripple)[1] == pytest.approx(2 * np.sinc(0.75 / 4), abs=0.005)


def drawn(pcrit, event, stage="n2", position="supine", shut=True):
    cycles = pd.DataFrame({"event": event, "stage": stage, "position": position})
    return airway.apneic_closing_pressures(cycles, np.broadcast_to(shut, len(event)), pcrit, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("stage", "position", "shift"),
    [
        ("n2", "supine", 0),
        ("nrem", "code 3", 0),
        ("rem", "supine", 2.3),
        ("n3", "supine", -1.6),
        ("n1", "side", -2.2),
        ("n2", "upright", -2.2),
        ("rem", "prone", 0.1),
    ],
)
def test_an_apneas_closing_pressure_goes_by_the_stage_and_position_in_which_it_begins(stage, position, shift):
    closing = drawn(20, [-1, 0, 0], ["n3", stage, "rem"], ["side", position, "side"], [False, True, True])
    assert closing[1:] == pytest.approx([20 + shift] * 2)


@pytest.mark.parametrize(("position", "sd"), [("supine", 1.5), ("side", 1.5), ("", 1.86)])
def test_closing_pressures_spread_about_pcrit_and_neighbours_are_alike(position, sd):
    closing = drawn(20, np.arange(5000), position=position)
    assert closing.std() == pytest.approx(sd, rel=0.04)
    assert np.ptp(closing) == pytest.approx(5 * sd, rel=0.01)
    assert np.corrcoef(closing[1:], closing[:-1])[0, 1] == pytest.approx(0.7, abs=0.03)


def test_an_apnea_is_drawn_from_the_part_of_the_spread_above_room_pressure():
    assert drawn(-4, np.arange(100)).min() > 0
    assert drawn(0, [0]) == pytest.approx([1.5 * 0.6745], abs=1e-3)  # the median of half a normal distribution
    assert drawn(1.5, [0]) == pytest.approx([1.5 * 1.2002], abs=1e-3)  # and of one cut off an SD below its mean


def passive(events, **changes):
    """A cycle lasts 10 s. ``events`` gives the closing pressures of each event by its first cycle."""
    cycles = pd.DataFrame({"event": np.full(100, -1), "stage": "n2", "position": "supine", "asleep": True})
    closing = np.full(100, OPEN)
    for number, (first, pressures) in enumerate(events.items()):
        cycles.loc[first : first + len(pressures) - 1, "event"] = number
        closing[first : first + len(pressures)] = pressures
    closing[2] = -1  # a flat breath outside any event
    for column, (first, value) in changes.items():
        cycles.loc[first:, column] = value
    return airway.passive_closing_pressures(cycles, Grid.of_lengths([200] * 100), closing)


def test_an_events_passive_closing_pressure_is_that_of_its_smaller_breaths():
    assert passive({10: [-4, -3, -2, -1, 0]})[9:15].tolist() == [OPEN, *[-1] * 5]


def test_it_fades_with_the_square_of_the_time_by_8_cmh2o_in_5_minutes():
    assert passive({10: [5, 5]})[[26, 41, 70, 71]] == pytest.approx([3, -3, 5 - 8 * (59 / 30) ** 2, OPEN])


def test_a_mild_event_does_not_undo_a_severe_one_before_it():
    assert passive({10: [5], 25: [-3], 26: [9]})[[25, 26]].tolist() == [3, 9]


def test_it_moves_with_the_stage_and_the_position_and_wake_ends_it():
    moved = passive({10: [5, 5]}, stage=(0, "rem"), position=(11, "side"), asleep=(20, False)) - passive({10: [5, 5]})
    assert moved[[10, 11, 19]] == pytest.approx([0, -2.2, -2.2])
    assert passive({10: [5]}, asleep=(20, False))[20:].tolist() == [OPEN] * 80


@pytest.mark.parametrize("events", [{}, {10: [OPEN] * 3}])
def test_central_events_and_flat_breaths_leave_the_airway_open(events):
    assert passive(events, stage=(11, "rem")).tolist() == [OPEN] * 100
