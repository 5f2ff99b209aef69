"""Each breath's measures other than its timing: flow limitation, snoring and effort."""

import numpy as np
import pandas as pd

from polygraph.night import Signals
from polygraph.scoring.analysis.effort import Belt
from polygraph.scoring.analysis.filters import safe_ratio
from polygraph.scoring.analysis.snoring import snoring_breaths
from polygraph.scoring.analysis.spans import Indices, from_table, holding, means
from polygraph.scoring.analysis.splice import flow_sources, from_sensors
from polygraph.scoring.flow_shape.network import load_network
from polygraph.scoring.settings import ScoreSettings

BREATH_COLUMNS = ["onset_s", "ti_s", "ttot_s", "amplitude", "flow_limitation", "snoring", "effort", "origin"]
SHAPE_SENSORS = ("nasal_pressure", "flow")

_SAME_BREATH_S = 1.5


def add_signs(
    breaths: pd.DataFrame, signals: Signals, apneas: Indices, belts: list[Belt], settings: ScoreSettings
) -> pd.DataFrame:
    """Return the breaths with all of `BREATH_COLUMNS`. An attempt, or a breath in an apnea, has no shape to judge."""
    inspirations = from_table(breaths, "ti_s")
    flowing = holding(apneas, inspirations.mean(axis=1)) < 0
    if signals.flow is not None:
        flowing &= (breaths["origin"] == "flow").to_numpy(bool)

    limitation, effort = np.full((2, len(breaths)), np.nan)
    snoring = np.zeros(len(breaths), bool)
    shaped = flowing & (means(from_sensors(signals, *SHAPE_SENSORS), inspirations) > 0.5)
    if signals.flow is not None and SHAPE_SENSORS & flow_sources(signals).keys():
        network = load_network(settings.flow_limitation_model)
        limitation[shaped] = network.flow_limitation(signals.flow, breaths[shaped])
    if signals.snore is not None:
        snoring = snoring_breaths(signals.snore, breaths, settings) & flowing
    for belt in belts:
        effort = np.fmax(
            effort, safe_ratio(means(belt.excursion, inspirations), belt.baseline(inspirations, settings), np.nan)
        )
    described = breaths.assign(flow_limitation=limitation, snoring=snoring, effort=effort)
    return described.reindex(columns=list(dict.fromkeys([*BREATH_COLUMNS, *breaths.columns])))


def copy_signs(breaths: pd.DataFrame, in_flow: pd.DataFrame) -> pd.DataFrame:
    """Give breaths that were found in a belt or in sound the signs of the same breaths as the flow shows them."""
    signs = in_flow[["onset_s", "flow_limitation", "snoring"]]
    same = pd.merge_asof(breaths[["onset_s"]], signs, on="onset_s", direction="nearest", tolerance=_SAME_BREATH_S)
    return breaths.assign(flow_limitation=same["flow_limitation"], snoring=same["snoring"].eq(True))
