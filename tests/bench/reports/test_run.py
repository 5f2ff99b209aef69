from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bench.measures.card.comparison import CardComparison
from bench.measures.outcomes.measure import measure_outcomes
from bench.reports.run import write_run_report
from hardware.devices.registry import MODEL_NOTICE
from tests.bench.reports.inputs import MARKUP, cut_short, text_of
from tests.builders import small_schedule


def test_page_gives_the_measured_outcomes_and_fates(run, pages):
    figures, text = measure_outcomes(run).figures, text_of(pages["run"])
    rates = f"{figures['residual_ahi']:.1f} per hour, from {figures['source_ahi']:.1f}"
    assert f"Residual AHI {rates}, with {MARKUP} on the twin." in text
    fates = " ".join(str(figures[f"events_{fate}"]) for fate in ("persisted", "reduced", "abolished"))
    assert f"All {len(run.schedule.events)} {fates}" in text


@pytest.mark.parametrize("logged_s", [0, 300])
def test_run_that_failed_says_why_and_shows_what_was_logged(run, visit, tmp_path, logged_s):
    failed = cut_short(run, logged_s)
    write_run_report(failed, measure_outcomes(failed), tmp_path / "page.html")
    page = visit(tmp_path / "page.html")
    assert "failed: no card" in page.locator(".warnings li").first.inner_text()
    assert page.locator("h1").inner_text().startswith("Residual AHI" if logged_s else "Too little was logged")
    assert page.locator(".strip.row", has_text="Not logged").count() == 1
    assert page.locator("tr", has_text="The card was unplugged").get_attribute("data-onset") == str(logged_s)


@pytest.mark.parametrize(("rig", "words"), [("emulator", "on the emulator."), ("hardware", "on hardware.")])
def test_page_names_its_rig_and_calls_no_real_device_a_model(run, tmp_path, rig, words):
    write_run_report(replace(run, meta=run.meta | {"rig": rig}), measure_outcomes(run), tmp_path / "page.html")
    text = text_of(tmp_path / "page.html")
    assert words in text
    assert (MODEL_NOTICE in text) == (rig != "hardware")


def test_card_is_shown_against_the_bench(run, visit, tmp_path):
    events = pd.DataFrame({"onset_s": [50.0], "duration_s": [0.0], "type": [MARKUP]})
    pressure = pd.DataFrame({"card_cmh2o": np.full(400, 4.25), "card_target_cmh2o": np.nan})
    card = CardComparison({"reported_ahi": 3.0, "measured_ahi": 41.0, "offset_s": -7.5}, events, pressure)
    write_run_report(run, replace(measure_outcomes(run), card=card, reported=events), tmp_path / "page.html")
    page = visit(tmp_path / "page.html")
    assert "AHI (/h) 3.0 41.0" in text_of(tmp_path / "page.html")
    assert "−7.50 and n/a" in text_of(tmp_path / "page.html")
    assert page.locator(".key", has_text="card").all_inner_texts() == ["By the card"]
    assert page.locator("#leak").count() == 0


def test_nine_hours_of_noise_in_every_signal_stay_under_10_mb(run, tmp_path):
    schedule = small_schedule(cycles=8100, apneic=[i for i in range(8100) if i % 12 < 4])
    source, thorax, abdomen, flow, pressure, chamber, pmus = np.random.default_rng(0).normal(size=(7, 9 * 72_000))
    traces = {"thorax": thorax, "abdomen": abdomen, "spo2": 90 + thorax}
    schedule = replace(schedule, source_flow_lps=source, pmus_cmh2o=pmus, traces=traces)
    noisy = replace(run, schedule=schedule, flow_lps=flow, pressure_cmh2o=pressure, chamber_cmh2o=chamber)
    noisy = replace(noisy, cycles=schedule.cycles)
    outcomes = replace(measure_outcomes(run), fates=schedule.events.assign(fate="persisted"))
    write_run_report(noisy, outcomes, tmp_path / "page.html")
    assert (tmp_path / "page.html").stat().st_size < 10e6
