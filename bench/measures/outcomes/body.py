"""What a sleep lab would record of a reacting patient beside the flow: SpO2, arousals and drive."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hardware.playing.runlog import Run
from polygraph.night import RATE_HZ
from polygraph.patient.episodes import LEAK, PRESSURE_RISE, RESPIRATORY, SPONTANEOUS
from polygraph.patient.oxygen import has_oximetry, oxygen_saturation
from polygraph.patient.ventilation import inspired_lps
from polygraph.planning.grid import Grid
from polygraph.recording import Floats

_AROUSAL_S = 5.0
_CAUSES = {RESPIRATORY: "respiratory", SPONTANEOUS: "spontaneous", PRESSURE_RISE: "pressure", LEAK: "leak"}


@dataclass(frozen=True)
class Body:
    """The patient on the bench beside the recording, on the bench's clock.

    SpO2 is at 20 Hz, and the recording's is None without an oximeter. Arousals are ``onset_s, duration_s, cause``,
    with a cause of ``respiratory``, ``spontaneous``, ``pressure`` or ``leak``. Drive has a value for each cycle, as a
    fraction of calm breathing.
    """

    spo2_pct: Floats = field(repr=False)
    arousals: pd.DataFrame = field(repr=False)
    drive: Floats = field(repr=False)
    source_spo2_pct: Floats | None = field(repr=False)
    source_arousals: pd.DataFrame = field(repr=False)
    source_drive: Floats = field(repr=False)


def patient_body(run: Run, flow_lps: Floats) -> Body | None:
    """Rebuild the body from the log and the air that it shows. The recorded patient has none."""
    schedule, patient = run.schedule, run.schedule.patient
    if patient is None:
        return None
    grid = Grid(schedule.bounds)
    columns = ["drive", "due", "share", "aroused", "arousal_cause", "collapsible", "ventilation"]
    decided = run.cycles.reindex(columns=columns)
    ventilation = inspired_lps(grid, flow_lps) * 60 / patient.value("ventilation_lpm")
    logged = np.isfinite(ventilation)
    ventilation = np.where(logged, ventilation, decided["ventilation"].fillna(1))
    spo2 = oxygen_saturation(schedule, ventilation, *decided[["due", "share", "collapsible"]].fillna(0).to_numpy().T)
    # A run of format version 2 gives no cause: its arousals are the recording's or respiratory.
    causes = decided["arousal_cause"].fillna(decided["aroused"] * patient.cycles["arousal"].clip(lower=RESPIRATORY))

    def arousals(cause: pd.Series) -> pd.DataFrame:
        begins = (cause > 0).to_numpy() & logged
        named = np.array([_CAUSES[int(each)] for each in cause[begins]], object)
        return pd.DataFrame({"onset_s": grid.starts[begins] / RATE_HZ, "duration_s": _AROUSAL_S, "cause": named})

    return Body(
        spo2_pct=np.where(np.isfinite(flow_lps), spo2, np.nan),
        arousals=arousals(causes),
        drive=np.where(logged, decided["drive"], np.nan),
        source_spo2_pct=schedule.traces["spo2"] if has_oximetry(schedule) else None,
        source_arousals=arousals(patient.cycles["arousal"]),
        source_drive=patient.cycles["drive"].to_numpy(),
    )
