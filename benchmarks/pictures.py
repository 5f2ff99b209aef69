"""Draws the manual's pictures again, from a shipped synthetic night on the twin. It needs Chromium.

python -m benchmarks.pictures [--out FOLDER]
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import bench
from bench.jobs.demo import DEVICES
from bench.measures.outcomes.measure import Outcomes, measure_outcomes
from bench.preparing.options import PlanOptions
from bench.preparing.playing import play_on_twin
from bench.preparing.schedules import make_schedule
from bench.reports.drawing import save_plots
from bench.reports.palette import BLUE, GREEN, GREY, VERMILION
from bench.reports.plots import Mark, Plot
from hardware import Run, read_run
from hardware.rigfile import RigFile
from polygraph.schedule import RATE_HZ, Schedule

PAGES = {
    "score": ("score/report.html", 800),
    "agreement": ("run/agreement.html", 800),
    "titration": ("titration/report.html", 810),
    "comparison": ("comparison/report.html", 1300),
    "run": ("treated/report.html", 0),
}
NIGHT = "osa-moderate"
_LEAD_NIGHT, _LEAD_DEVICE, _SHOWN_MIN, _CLOSE_UP_S = "osa-severe", "resmed-like", 20, 300


def busiest_s(schedule: Schedule, length_s: float) -> float:
    """Return the start of the stretch with the most obstructive apneas."""
    onsets_s = schedule.events.query("type == 'obstructive_apnea'")["bench_onset_s"].to_numpy()
    return float(onsets_s[(np.searchsorted(onsets_s, onsets_s + length_s) - np.arange(len(onsets_s))).argmax()]) - 20


def treated_plots(run: Run, outcomes: Outcomes) -> list[Plot]:
    assert outcomes.body is not None and outcomes.body.source_spo2_pct is not None
    first = round(max(run.schedule.events["bench_onset_s"].iloc[0] - 60, 10) * RATE_HZ)
    shown = slice(first, first + round(_SHOWN_MIN * 60 * RATE_HZ), 2)
    minutes = np.arange(len(run.flow_lps))[shown] / RATE_HZ / 60

    def line(values: np.ndarray, colour: str, label: str = "", size: float = 3.0) -> Mark:
        return Mark("line", colour, minutes, values[shown], label, size=size)

    pressure = np.convolve(run.pressure_cmh2o, np.full(200, 1 / 200), "same")
    spo2 = [line(outcomes.body.source_spo2_pct, GREY), line(outcomes.body.spo2_pct, GREEN, size=4.5)]
    return [
        Plot(
            "Flow as recorded, untreated",
            "",
            "L/s",
            [line(run.schedule.source_flow_lps, GREY, size=1)],
            y_covers=(-1.2, 1.2),
        ),
        Plot("Flow under the device", "", "L/s", [line(run.flow_lps, VERMILION, size=1)], y_covers=(-1.2, 1.2)),
        Plot("The device's pressure", "", "cmH₂O", [line(pressure, BLUE, size=4.5)]),
        Plot("SpO₂ as recorded (grey) and under the device", "Minutes", "%", spo2),
    ]


def lead_picture(path: Path) -> None:
    schedule = make_schedule(_LEAD_NIGHT, RigFile(), PlanOptions(), "reacting").head(3600)
    run = play_on_twin(schedule, RigFile(), _LEAD_DEVICE, 0)
    title = f"A synthetic night ({_LEAD_NIGHT}) on the twin, treated by the model {_LEAD_DEVICE}"
    save_plots(treated_plots(run, measure_outcomes(run)), path, title=title, across=1, height_in=1.25)


def pressure_plots(schedule: Schedule) -> list[Plot]:
    start_s, plots = busiest_s(schedule, _CLOSE_UP_S), []
    shown = slice(round(start_s * RATE_HZ), round((start_s + _CLOSE_UP_S) * RATE_HZ))
    for pressure in (0, 4, 12):
        run = play_on_twin(schedule.head(start_s + 2 * _CLOSE_UP_S), RigFile(), f"fixed:pressure={pressure}", 0)
        events, flow = measure_outcomes(run).events, run.flow_lps[shown]
        onsets_s = events["onset_s"] - start_s
        marks = [
            Mark("bands", VERMILION, onsets_s, onsets_s + events["duration_s"]),
            Mark("line", BLUE, np.arange(len(flow)) / RATE_HZ, flow, size=2.2),
        ]
        plots.append(Plot(f"{pressure} cmH₂O", "Seconds" * (pressure == 12), "L/s", marks, y_covers=(-1.1, 1.1)))
    return plots


def photograph(folder: Path, out: Path, close_up_s: float) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for name, (page, height) in PAGES.items():
            tab = browser.new_page(viewport={"width": 1200, "height": height or 1400})
            tab.goto((folder / page).as_uri())
            if tab.locator(".viewer").count():
                tab.wait_for_selector(".viewer[data-ready]")
            if height:
                tab.screenshot(path=out / f"{name}.png")
                continue
            tab.evaluate(_JUMP, close_up_s)
            tab.get_by_role("button", name="5 min").click()
            tab.wait_for_timeout(300)
            tab.locator(".viewer").screenshot(path=out / f"{name}.png")
        browser.close()


_JUMP = """(at) => {
    const rows = [...document.querySelectorAll("tr[data-onset]")];
    rows.sort((a, b) => Math.abs(a.dataset.onset - at) - Math.abs(b.dataset.onset - at))[0].click();
}"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs" / "pictures")
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    lead_picture(out / "treated.png")
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        bench.score(NIGHT, folder / "score")
        bench.validate(bench.replay(NIGHT, folder / "run").run.folder)
        bench.replay(NIGHT, folder / "treated", device=DEVICES[0], options=PlanOptions(patient="reacting"))
        bench.compare([NIGHT], folder / "comparison", devices=DEVICES, draws=0)
        bench.titrate(folder / "treated", folder / "titration")
        run = read_run(folder / "treated")
        outcomes, title = measure_outcomes(run), f"A synthetic night ({NIGHT}) on the twin"
        plots = pressure_plots(run.schedule)
        save_plots(plots, out / "three-pressures.png", title=f"{title}. Events are shaded", across=1, height_in=1.4)
        photograph(folder, out, outcomes.events.query("cause == 'obstructive'")["onset_s"].iloc[0] + 60)


if __name__ == "__main__":
    main()
