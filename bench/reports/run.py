"""The run page: what did the device make of the night?"""

from pathlib import Path
from typing import Any

import numpy as np

from bench.measures.card.comparison import CardComparison
from bench.measures.card.measure import PRESSURE_STEP_S
from bench.measures.outcomes.measure import Outcomes
from bench.measures.outcomes.responses import CONTROL_EVENTS, CONTROLLED_AHI, RISE_CMH2O
from bench.reports.origin import run_facts, run_notices, run_settings, run_warnings, where_run
from bench.reports.page import Tile, duration, known, number, write_page
from bench.reports.palette import EVENT_COLOURS, FATE_COLOURS, GREEN, GREY, PURPLE
from bench.reports.patient import patient_notices, trait_rows
from bench.reports.run_viewer import notes, run_viewer
from bench.reports.viewer import Row, Trace, event_rows, spans
from hardware.playing.runlog import Run


def write_run_report(run: Run, outcomes: Outcomes, path: str | Path) -> None:
    """Write a run's outcomes over its signals. A run that was cut short is shown as far as it got."""
    unconfirmed = Row(
        "Unconfirmed", GREY, spans(outcomes.unconfirmed, "Smaller breaths, not counted"), group="Residual"
    )
    reported = [] if outcomes.reported is None else event_rows(outcomes.reported, "Reported by the device")
    reras = [] if outcomes.reras is None else spans(outcomes.reras, "RERA, not counted in the AHI")
    rows = [
        *event_rows(outcomes.events, "Residual"),
        unconfirmed,
        Row("RERA", PURPLE, reras, group="Residual"),
        *reported,
    ]
    write_page(
        "run.html",
        path,
        subject=run.schedule.source.get("name", ""),
        answer=run_answer(run, outcomes.figures),
        tiles=run_tiles(outcomes.figures),
        facts=run_facts(run),
        warnings=[*run_warnings(run), *outcomes.figures["warnings"]],
        notices=[*run_notices(run), *patient_notices(run.schedule), outcomes.figures["method"]],
        viewer=run_viewer(
            run,
            rows,
            events=outcomes.fates,
            pressures=_card_pressures(outcomes.card) if outcomes.card else (),
            body=outcomes.body,
        ),
        outcomes=outcomes,
        notes=notes(run),
        by_type=_by_type(outcomes),
        fate_colours=FATE_COLOURS,
        others=_other_figures(outcomes.figures),
        oximetry=_oximetry(outcomes.figures),
        traits=trait_rows(run.schedule),
        settings=run_settings(run),
    )


def run_answer(run: Run, figures: dict[str, Any]) -> str:
    """Return the page's headline: the residual AHI beside the source's."""
    if not known(figures["residual_ahi"]):
        return f"Too little was logged {where_run(run)} to measure an outcome."
    residual, source = number(figures["residual_ahi"]), number(figures["source_ahi"])
    return f"Residual AHI {residual} per hour, from {source}, with {run_facts(run)['Device']} {where_run(run)}."


def run_tiles(figures: dict[str, Any]) -> list[Tile]:
    def joined(*keys: str) -> str:
        return " / ".join(number(figures[key]) for key in keys)

    causes = ("obstructive_ahi", "central_ahi")
    judged = sum(figures[f"events_{fate}"] for fate in FATE_COLOURS)
    gap = figures["reported_minus_measured_ahi"]
    against = f"{number(gap, signed=True)} against measured" if known(gap) else "the device gave none"
    return [
        Tile("Residual AHI", joined("residual_ahi"), "/h", f"source: {joined('source_ahi')}"),
        Tile(
            "Obstructive / central",
            joined(*(f"residual_{key}" for key in causes)),
            "/h",
            f"source: {joined(*(f'source_{key}' for key in causes))}",
        ),
        Tile(
            "Events abolished",
            f"{figures['events_abolished']:,}",
            f"of {judged:,}",
            f"{figures['events_reduced']:,} reduced",
        ),
        Tile(
            "Pressure, median / 95th",
            joined("pressure_median_cmh2o", "pressure_p95_cmh2o"),
            "cmH₂O",
            f"highest: {joined('pressure_max_cmh2o')}",
        ),
        Tile("AHI reported by the device", joined("reported_ahi"), "/h", against),
    ]


def _by_type(outcomes: Outcomes) -> list[dict[str, Any]]:
    """Count each type in the source, by fate, and among the residual events. The last row is of all types."""
    hours, rows = outcomes.figures.get("sleep_h", outcomes.figures["analysed_h"]) or np.nan, []
    for event_type in (*EVENT_COLOURS, None):
        source, left = (
            t if event_type is None else t[t["type"] == event_type] for t in (outcomes.fates, outcomes.events)
        )
        fates = {fate: int((source["fate"] == fate).sum()) for fate in FATE_COLOURS}
        judged = sum(fates.values())
        if event_type is None or judged or len(left):
            rows.append({"type": event_type, "source": judged, "fates": fates, "left_per_h": len(left) / hours})
    return rows


def _oximetry(figures: dict[str, Any]) -> list[tuple[str, float, float]]:
    """Return each of a reacting patient's figures by name, in the source and on the bench."""
    names = {
        "odi": "Desaturation index, ODI (/h)",
        "t90_pct": "Time under 90 %, T90 (%)",
        "hypoxic_burden": "Hypoxic burden (%·min/h)",
        "arousal_index": "Arousal index (/h)",
        "pressure_arousal_index": "Of these, from pressure rises or leak (/h)",
        "leak_arousal_index": "Of these, from leak alone (/h)",
        "rera_index": "Respiratory effort-related arousals, RERAs (/h)",
    }
    return [(name, figures.get(f"source_{key}", np.nan), figures[key]) for key, name in names.items() if key in figures]


def _other_figures(figures: dict[str, Any]) -> list[tuple[str, str, str]]:
    """Return each figure's name, value and meaning."""
    control_s, judged = figures["time_to_control_s"], figures["central_events_judged"]
    others = [
        (
            "Time to control",
            duration(control_s) if known(control_s) or not figures["source_obstructive_ahi"] > 0 else "not reached",
            f"from the first obstructive event until {CONTROL_EVENTS} in a row were prevented and "
            f"fewer than {CONTROLLED_AHI:g} an hour were left",
        ),
        ("Flow-limited time", f"{number(figures['flow_limited_pct'])} %", "by the shape of the logged breaths"),
        (
            "Time in obstructed breaths",
            f"{number(figures['obstructed_pct'])} %",
            "the airway passed clearly less than the effort would draw through an open one",
        ),
        ("Mean pressure", f"{number(figures['pressure_mean_cmh2o'])} cmH₂O", ""),
        (
            "Pressure rises, added up",
            f"{number(figures['pressure_rise_cmh2o_per_h'])} cmH₂O/h",
            "without expiratory relief and airway tests",
        ),
        ("Fastest pressure rise", f"{number(figures['pressure_fastest_rise_cmh2o'])} cmH₂O", "within 10 s"),
        (
            "Leak, 95th percentile",
            f"{number(figures['leak_p95_lpm'])} L/min" if figures["leak_played"] else "not played",
            "beyond the mask's vent",
        ),
        (
            "Pressure rises on central events",
            f"{figures['central_pressure_rises']:,} of {judged:,}" if judged else "n/a",
            f"by {RISE_CMH2O:g} cmH₂O or more, with no obstruction near",
        ),
        (
            "Peak lung volume",
            f"{number(figures['peak_lung_volume_l'])} L",
            "the volume that mask pressure keeps in the lung, plus the breath",
        ),
        _drift_row(figures),
    ]
    flow_only = [
        (
            "AHI by flow alone",
            f"{number(figures['flow_only_ahi'])} /h",
            "with unconfirmed hypopneas: smaller breaths through an open airway, where the patient had no event",
        ),
    ]
    return others + flow_only * (figures["patient"] == "recorded")


def _drift_row(figures: dict[str, Any]) -> tuple[str, str, str]:
    name, drift = "Tube drift since calibration", figures.get("tube_drift_cmh2o", np.nan)
    if not known(drift):
        return name, "not measured", "it shows only in flow-limited breaths, and the run had too few"
    left = number(figures["tube_drift_uncorrected_cmh2o"], signed=True)
    meaning = f"last estimate of the rise in its closing pressure; {left} cmH₂O was left after correction, on average"
    return name, f"{number(drift, signed=True)} cmH₂O", meaning


def _card_pressures(card: CardComparison) -> list[Trace]:
    shown = (("By the card", GREEN, "card_cmh2o", False), ("Card's target", PURPLE, "card_target_cmh2o", True))
    return [
        Trace(name, colour, card.pressure[column].to_numpy(float), 1 / PRESSURE_STEP_S, dashed)
        for name, colour, column, dashed in shown
        if card.pressure[column].notna().any()
    ]
