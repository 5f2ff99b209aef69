"""One short night taken through the whole job, and a real browser to open its pages in."""

import os
import shutil
from dataclasses import replace

import pytest
from playwright.sync_api import sync_playwright

from bench.jobs.replay import replay_schedule
from bench.measures.agreement import measure_agreement
from bench.measures.outcomes.measure import measure_outcomes
from bench.reports.agreement import write_agreement_report
from bench.reports.comparison import write_comparison_report
from bench.reports.demo import write_demo_index
from bench.reports.run import write_run_report
from bench.reports.score import write_score_report
from polygraph.patient.planning import plan_patient
from polygraph.planning.step6_schedule import plan_night
from polygraph.scoring.steps import score_recording
from tests.bench.reports.inputs import MARKUP, comparison_of, short_recording
from tests.planned import calibration_of


@pytest.fixture(scope="session")
def night():
    recording = short_recording()
    channels = tuple(replace(channel, label=f"{channel.label}{MARKUP}") for channel in recording.channels)
    return score_recording(replace(recording, name=MARKUP, channels=channels, warnings=(f"Odd file: {MARKUP}",)))


@pytest.fixture(scope="session")
def run(night, tmp_path_factory):
    played = replay_schedule(plan_night(night, calibration_of()), tmp_path_factory.mktemp("reports") / "run").run
    return replace(played, meta=played.meta | {"device": MARKUP})


@pytest.fixture(scope="session")
def agreement(run):
    return measure_agreement(run)


@pytest.fixture(scope="session")
def pages(night, run, agreement, tmp_path_factory):
    """Every kind of page, by name."""
    folder = tmp_path_factory.mktemp("pages")
    links = {name: f"{name} #1.html" for name in ("score", "run", "agreement", "treated", "comparison")}
    paths = {name: folder / link for name, link in links.items()} | {"demo": folder / "report.html"}
    comparison = comparison_of(
        {MARKUP: (2, 9), "weak": (12, 6)}, nights=(MARKUP, "second"), closing=(6, 9), warnings=[f"Odd file: {MARKUP}"]
    )
    write_score_report(night, paths["score"])
    write_run_report(run, measure_outcomes(run), paths["run"])
    write_agreement_report(run, agreement, paths["agreement"])
    write_comparison_report(comparison, paths["comparison"])
    treated = replay_schedule(plan_patient(night, calibration_of()), folder / "treated", device="fixed:pressure=6")
    write_run_report(treated.run, treated.outcomes, paths["treated"])
    runs = {"run": (run, measure_outcomes(run)), "treated": (treated.run, treated.outcomes)}
    write_demo_index(paths["demo"], night=night, runs=runs, agreement=agreement, comparison=comparison, pages=links)
    return paths


@pytest.fixture(scope="package")
def tab():
    """One tab for all tests: a new one costs more than any of them."""
    chromium = next(filter(None, map(shutil.which, ("chromium-headless-shell", "chromium", "chromium-browser"))), None)
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        yield browser.new_page(viewport={"width": 1280, "height": 900})
        browser.close()


@pytest.fixture
def visit(tab):
    """Open a page. The test fails if that logs to the console, throws, or asks for anything but a page on disk."""
    complaints = []

    def requested(request):
        if not (request.url.startswith("file:") and request.is_navigation_request()):
            complaints.append(request.url)

    listeners = {
        "console": lambda message: complaints.append(message.text),
        "pageerror": lambda error: complaints.append(str(error)),
        "request": requested,
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def open_page(path):
        tab.goto(path.as_uri())
        tab.wait_for_selector(".viewer[data-ready]")
        return tab

    yield open_page
    tab.evaluate("new Promise(requestAnimationFrame)")
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert complaints == []
