"""The demo's first page: the answer of each report, and a link to it."""

from collections.abc import Mapping
from pathlib import Path

from bench.comparison.result import Comparison
from bench.measures.agreement import Agreement
from bench.measures.outcomes.measure import Outcomes
from bench.reports.agreement import PAPER_NOTE, agreement_answer, agreement_tiles
from bench.reports.agreement_plots import overlay_plot
from bench.reports.comparison import comparison_notices, comparison_warnings, device_styles, pressure_curves
from bench.reports.origin import run_facts, run_warnings, where_run
from bench.reports.page import write_page
from bench.reports.ranking import weighed
from bench.reports.run import run_answer
from bench.reports.score import score_answer
from hardware.playing.runlog import Run
from polygraph.night import ScoredNight


def write_demo_index(
    path: str | Path,
    *,
    night: ScoredNight,
    runs: Mapping[str, tuple[Run, Outcomes]],
    agreement: Agreement,
    comparison: Comparison,
    pages: Mapping[str, str | Path],
) -> None:
    """Write a page that leads to ``pages``, which are relative links.

    They are named ``score``, ``agreement``, ``comparison``, and like the ``runs``: ``run`` of the recorded patient, and
    ``treated`` of the reacting one.
    """
    run, (treated, outcomes) = runs["run"][0], runs["treated"]
    steps = [
        ("score", "Score the night", score_answer(night)),
        ("run", "Replay it", run_answer(run, runs["run"][1].figures)),
        ("agreement", "Check the replay", agreement_answer(run, agreement)),
        ("treated", "Treat the patient", run_answer(treated, outcomes.figures)),
        ("comparison", "Compare devices", comparison.verdict[0].replace("H2O", "H₂O")),
    ]
    warnings = [*night.summary["warnings"], *run_warnings(run), *agreement.figures["warnings"]]
    write_page(
        "demo.html",
        path,
        subject=night.name,
        answer=f"A {night.origin} night of {night.duration_s / 3600:.2g} h: scored, replayed, checked, and played "
        "against each device.",
        facts={name: text for name, text in run_facts(treated).items() if name in ("Rig", "Source", "Patient")},
        warnings=[*warnings, *(w for w in comparison_warnings(comparison) if not any(said in w for said in warnings))],
        notices=comparison_notices(comparison),
        steps=[(Path(pages[page]).as_posix(), title, answer) for page, title, answer in steps],
        overlay=overlay_plot(run),
        origin=night.origin,
        paper_note=PAPER_NOTE,
        where=where_run(run),
        fidelity=agreement_tiles(agreement.figures),
        weighed=weighed(comparison),
        evidence=comparison.verdict[1:],
        styles=device_styles(comparison),
        curves=pressure_curves(comparison)[0],
    )
