"""The titration page: which fixed pressure treats the night?"""

from pathlib import Path

import pandas as pd

from bench.comparison.titration import CRITERION, EFFECTIVE_AHI, EFFECTIVE_OBSTRUCTED_PCT, Titration
from bench.reports.origin import RIGS, patient_words
from bench.reports.page import Tile, duration, number, source_words, write_page
from bench.reports.palette import EVENT_COLOURS, GREEN, GREY, INK, words
from bench.reports.patient import patient_notices, trait_rows
from bench.reports.plots import Mark, Plot

_COLUMNS = {
    "residual_obstructive_ahi": "Obstructive AHI (/h)",
    "residual_central_ahi": "Central AHI (/h)",
    "obstructed_pct": "Obstructed (% of time)",
    "odi": "ODI (/h)",
    "t90_pct": "T90 (%)",
    "hypoxic_burden": "Hypoxic burden (%·min/h)",
    "arousal_index": "Arousals (/h)",
    "leak_p95_lpm": "95th percentile leak (L/min)",
}


def write_titration_report(titration: Titration, method: str, path: str | Path) -> None:
    schedule, table = titration.schedule, titration.table
    source = schedule.source
    write_page(
        "titration.html",
        path,
        subject=source.get("name", ""),
        answer=titration.answer.replace("H2O", "H₂O"),
        lead=[f"That is the lowest fixed pressure with {CRITERION}."]
        if titration.effective_pressure_cmh2o is not None
        else [],
        tiles=_tiles(titration),
        facts={
            "Rig": RIGS["twin"],
            "Source": source_words(source.get("name", ""), source.get("origin", "")),
            "Patient": patient_words(schedule),
            "Played": f"{duration(schedule.duration_s)} at each pressure",
        },
        warnings=titration.warnings,
        notices=[*patient_notices(schedule), method],
        plots=titration_plots(titration),
        columns={key: title for key, title in _COLUMNS.items() if key in table},
        rows=table.to_dict("records"),
        effective=titration.effective_pressure_cmh2o,
        traits=trait_rows(schedule),
        settings={"Planning": schedule.settings.get("planning"), "Scoring": schedule.settings.get("scoring")},
    )


def _tiles(titration: Titration) -> list[Tile]:
    table = titration.table.set_index("pressure_cmh2o")
    at = table.index[-1] if titration.effective_pressure_cmh2o is None else int(titration.effective_pressure_cmh2o)
    shown = {
        "residual_obstructive_ahi": ("Obstructive AHI", "/h"),
        "residual_central_ahi": ("Central AHI", "/h"),
        "obstructed_pct": ("Obstructed", "% of time"),
        "hypoxic_burden": ("Hypoxic burden", "%·min/h"),
    }
    return [
        Tile(f"{name} at {at} cmH₂O", number(table[key][at]), unit, f"untreated: {number(table[key].iloc[0])}")
        for key, (name, unit) in shown.items()
        if key in table
    ]


def titration_plots(titration: Titration) -> list[Plot]:
    """Events by type, obstructed time and, for a reacting patient, the hypoxic burden, against pressure."""
    table, effective = titration.table, titration.effective_pressure_cmh2o

    def line(values: pd.Series, colour: str, label: str = "", dashed: bool = False) -> Mark:
        return Mark("line", colour, table["pressure_cmh2o"], values, label, dashed, size=4.5)

    def plot(title: str, unit: str, marks: list[Mark], aim: float | None = None) -> Plot:
        guides = [] if effective is None else [Mark("upright", GREEN, [effective], label="Effective pressure")]
        guides += [] if aim is None else [Mark("across", GREY, y=[aim], label="Aim", dashed=True)]
        return Plot(title, "Fixed pressure (cmH₂O)", unit, [*marks, *guides], y_covers=(0, 5))

    types = [
        line(table[f"residual_{event_type}_index"], colour, words(event_type))
        for event_type, colour in EVENT_COLOURS.items()
        if "_" in event_type
    ]
    obstructive = line(table["residual_obstructive_ahi"], INK, "All obstructive", dashed=True)
    plots = [
        plot("Events", "Events (/h)", [obstructive, *types], EFFECTIVE_AHI),
        plot(
            "Flow limitation", "Obstructed (% of time)", [line(table["obstructed_pct"], INK)], EFFECTIVE_OBSTRUCTED_PCT
        ),
    ]
    if "hypoxic_burden" in table:
        plots.append(plot("Hypoxic burden", "%·min/h", [line(table["hypoxic_burden"], INK)]))
    return plots
