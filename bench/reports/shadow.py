"""The shadow page: what would a virtual device have done on a night that a real one treated?"""

from pathlib import Path
from typing import Any

import numpy as np

from bench.measures.shadow.measure import LIMITED_INDEX, Shadow
from bench.measures.shadow.night import STEP_S, CardNight
from bench.reports.page import Tile, counted, duration, known, number, write_page
from bench.reports.palette import BLUE, INK, VERMILION
from bench.reports.viewer import Lane, Trace, Viewer, event_rows
from hardware.devices.registry import MODEL_NOTICE, parse_spec
from polygraph.recording import Floats

OPEN_LOOP_NOTICE = (
    "The flow was recorded under the real device's pressure, and does not respond to the virtual one's. "
    "The virtual device was shown its own pressure, never the card's."
)


def write_shadow_report(night: CardNight, shadow: Shadow, path: str | Path) -> None:
    figures = shadow.figures
    write_page(
        "shadow.html",
        path,
        subject=night.name,
        answer=_answer(figures),
        tiles=_tiles(figures),
        facts={
            "Source": f"{night.name} (a real device's SD card)",
            "Virtual device": figures["device"],
            "Taken from the card": ", ".join(figures["settings_from_card"]) or "no setting",
            "Played": f"{duration(3600 * figures['played_h'])} in {counted(len(night.parts), 'mask-on period')}",
        },
        warnings=figures["warnings"],
        notices=[OPEN_LOOP_NOTICE, *(figures["notices"] or [MODEL_NOTICE])],
        viewer=_viewer(night, shadow),
        card_events=shadow.card_events.replace({"device_type": {"": "missed"}}),
        device_events=shadow.device_events,
    )


def _answer(figures: dict[str, Any]) -> str:
    name = parse_spec(figures["device"]).name
    if not known(figures["rms_cmh2o"]):
        return f"{name} reported {counted(figures['device_event_count'], 'event')} on this card's flow."
    return f"On this card's flow, {name} is {number(figures['rms_cmh2o'], 2)} cmH₂O RMS from the real device."


def _tiles(figures: dict[str, Any]) -> list[Tile]:
    def pressures(side: str) -> str:
        return " / ".join(number(figures[f"{side}_{key}_cmh2o"]) for key in ("median", "p95"))

    tiles = [
        Tile(
            "Difference in pressure",
            number(figures["rms_cmh2o"], 2),
            "cmH₂O RMS",
            f"a constant at the card's median: {number(figures['constant_rms_cmh2o'], 2)}",
        ),
        Tile("Pressure, median / 95th", pressures("device"), "cmH₂O", f"card: {pressures('card')}"),
        Tile("Reported AHI", number(figures["device_ahi"]), "/h", f"card: {number(figures['card_ahi'])}"),
        Tile(
            "Card's apneas found",
            f"{figures['apneas_found']:,}",
            f"of {figures['card_apneas']:,}",
            f"and {counted(figures['device_apneas'] - figures['apneas_found'], 'other')}",
        ),
    ]
    if known(auc := figures["flow_limitation_auc"]):
        tiles.append(Tile("Flow limitation", number(auc, 2), "AUC", f"for a card's index of {LIMITED_INDEX:g} or more"))
    return tiles


def _viewer(night: CardNight, shadow: Shadow) -> Viewer:
    def traces(column: str) -> list[Trace]:
        on_grid = shadow.pressure.set_index("time_s").reindex(night.time_s)
        return [
            Trace(name, colour, values.to_numpy(float), 1 / STEP_S)
            for name, colour, side in (("Card", INK, "card"), ("Virtual device", VERMILION, "device"))
            if (values := on_grid[f"{side}_{column}"]).count()
        ]

    rate_hz = night.parts[0].rate_hz
    leak = Trace("", BLUE, 60 * _whole_night(night, "leak_lps")[:: round(STEP_S * rate_hz)], 1 / STEP_S)
    lanes = [
        Lane("Pressure", "cmH₂O", traces("cmh2o"), 170, least_span=3, slow=True),
        Lane("Flow limitation", "0 to 1", traces("flow_limitation"), 84, least_span=0.3, slow=True),
        Lane("Flow", "L/s", [Trace("", INK, _whole_night(night, "flow_lps"), rate_hz)], 120, least_span=0.4),
        Lane("Leak", "L/min", [leak], 56, least_span=10, slow=True),
    ]
    rows = [*event_rows(shadow.card_events, "Card", shade=True), *event_rows(shadow.device_events, "Virtual device")]
    return Viewer(night.duration_s, "Time on the card", rows, [lane for lane in lanes if lane.traces])


def _whole_night(night: CardNight, signal: str) -> Floats:
    rate_hz = night.parts[0].rate_hz
    values = np.full(round(night.duration_s * rate_hz), np.nan)
    for part in night.parts:
        values[round(part.onset_s * rate_hz) :][: len(part.flow_lps)] = getattr(part, signal)
    return values
