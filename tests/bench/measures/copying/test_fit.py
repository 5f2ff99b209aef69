"""The parts of a fit, on a made-up log whose rules are known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.measures.copying.descent import descend
from bench.measures.copying.errors import free_run
from bench.measures.copying.hops import Hops
from bench.measures.copying.problem import Candidate, Problem
from bench.measures.copying.starts import starts
from bench.measures.copying.stretches import STEP_S, Stretch
from bench.measures.copying.timing import decision_times, staircase
from hardware.devices import front_end
from hardware.devices.copy.breaths import BREATH
from hardware.devices.copy.memory import RESPONSES
from hardware.devices.copy.rules import Rules

STEPS = 360
RULES = {
    "obstructive_apnea": {"step_cmh2o": 1.1, "hold_s": 200},
    "fall": {"cmh2o_per_min": 0.2, "later_cmh2o_per_min": 0.2},
}


def logged(**sections):
    """Two hours with 20 closed apneas at random times, under these rules."""
    seconds = np.zeros((STEPS * round(STEP_S), front_end.ECHO_PRESSURE + 1))
    seconds[:, front_end.TIME], seconds[:, front_end.RMS] = np.arange(len(seconds)) + 1, 0.3
    for onset_s in 400 + 320 * np.arange(20) + np.random.default_rng(1).integers(0, 280, 20):
        seconds[onset_s : onset_s + 18, front_end.RMS] = 0.0
    level = Stretch(0.0, np.full(STEPS, 4.0), np.ones(STEPS, bool), 0.0, seconds, np.zeros(0, BREATH))
    return replace(level, set_cmh2o=free_run(Rules.model_validate(RULES | sections), level))


@pytest.fixture(scope="module")
def problem():
    return Problem([(logged(), np.ones(STEPS))])


def start_with(problem, step_cmh2o, hold_s):
    given = {("obstructive_apnea", "step_cmh2o"): step_cmh2o, **{(name, "hold_s"): hold_s for name in RESPONSES}}
    return problem.space.point(given | {("fall", "cmh2o_per_min"): 0.15, ("fall", "later_cmh2o_per_min"): 0.15})


def test_a_descent_finds_the_step_the_hold_and_the_fall(problem):
    point = start_with(problem, 0.7, 150)
    rules = problem.rules(descend(problem, point, (0, 0), 30, point != problem.space.default))
    found = rules.obstructive_apnea.step_cmh2o, rules.obstructive_apnea.hold_s, rules.fall.cmh2o_per_min
    assert found == pytest.approx((1.1, 200, 0.2), rel=0.05)


def test_the_first_fits_have_the_fall_that_the_log_shows(problem):
    first = problem.rules(min(starts([(logged(), np.ones(STEPS))], problem, 3, 4, 0), key=lambda found: found.cost))
    assert (first.obstructive_apnea.hold_s, first.fall.cmh2o_per_min) == pytest.approx((200, 0.2), rel=0.15)


def test_a_draw_is_given_the_step_that_suits_it(problem):
    fall = {("fall", "cmh2o_per_min"): 0.2, ("fall", "later_cmh2o_per_min"): 0.2, ("obstructive_apnea", "hold_s"): 200}
    without, draw = (problem.space.point(fall | {("obstructive_apnea", "step_cmh2o"): step}) for step in (0, 0.7))
    factors, _ = problem.best_sizes(without, draw[None], (0, 0))
    scaled = problem.space.scaled(draw[None], problem.space.named("step_cmh2o"), factors)[0]
    assert problem.rules(Candidate(0, scaled, (0, 0))).obstructive_apnea.step_cmh2o == pytest.approx(1.1, abs=0.15)


def test_a_rule_that_the_log_does_not_show_only_costs(problem):
    point = start_with(problem, 1.1, 200)
    with_snoring = np.where(problem.space.named(("snoring", "step_cmh2o")), 0.5, point)
    costs, differ = problem.compared(point, np.array([point, with_snoring]), (0, 0))
    assert costs[1] > costs[0] + 1
    assert not differ.any()


@given(st.integers(0, 2**32))
def test_every_hop_proposes_rules_that_can_be_stored(problem, seed):
    start = Candidate(np.inf, start_with(problem, 0.5, 100), (0, 0))
    for hop in Hops(problem, [start], np.random.default_rng(seed)).shuffled()[:4]:
        point, baselines, _ = hop(start)
        assert 0 <= point.min() <= point.max() <= 1
        assert problem.rules(Candidate(0, point, baselines)).tidied().limits.min_cmh2o == 4


@pytest.mark.parametrize("every_s", [0, 60, 120])
def test_decisions_by_the_clock_are_read_from_the_log(every_s):
    assert decision_times([logged(decisions={"every_s": every_s}).set_cmh2o])[0] == every_s


def test_a_few_rises_that_keep_time_are_taken_for_chance():
    assert decision_times([logged(decisions={"every_s": 60}).set_cmh2o[:100]]) == (0, [0])


def test_a_fall_in_steps_is_read_from_the_log():
    stairs = logged(obstructive_apnea={"step_cmh2o": 1.5}, fall=RULES["fall"] | {"in_steps_cmh2o": 0.4})
    assert staircase([stairs.set_cmh2o]) == pytest.approx((0.4, 120), rel=0.05)
    assert staircase([logged().set_cmh2o]) is None
