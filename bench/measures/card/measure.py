"""What a device wrote on its card, against what the bench measured over the same time."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from bench.measures.card.align import Alignment
from bench.measures.card.channels import (
    FLOW,
    MASK,
    TARGET,
    labelled,
    partner_types,
    type_agreement,
    values_at,
)
from bench.measures.card.comparison import CardComparison
from bench.measures.logged import logged_events
from bench.measures.pressure import PRESSURE_MEAN_S
from hardware.playing.runlog import Run
from polygraph.night import RATE_HZ
from polygraph.recording import Floats, Recording
from polygraph.scoring.analysis.filters import fill_gaps
from polygraph.scoring.own_labels import labelled_events

PRESSURE_STEP_S = 2.0


def compare_card(run: Run, residual: pd.DataFrame, card: Recording, alignment: Alignment) -> CardComparison:
    """Compare a card with a run and its ``residual`` events, over the time that both recorded."""
    card_s = alignment.on_card(np.arange(len(run.flow_lps)) / RATE_HZ)
    shared = np.isfinite(values_at(labelled(card, FLOW), card_s)) & np.isfinite(run.flow_lps)
    hours = shared.sum() / RATE_HZ / 3600
    theirs, ours = logged_events(_events_on_bench(card, alignment), shared), logged_events(residual, shared)
    theirs["bench_type"] = partner_types(theirs, ours)
    matched = int(theirs["bench_type"].count())
    pressure = _pressures(run, card, card_s, shared)
    mask, target = (pressure[name] - pressure["bench_cmh2o"] for name in ("card_cmh2o", "card_target_cmh2o"))
    figures = {
        "rig": run.meta["rig"],
        "compared_h": hours,
        "offset_s": float(alignment.offsets_s[0]),
        "drift_ppm": alignment.drift * 1e6 if alignment.drift_known else np.nan,
        "clock_steps": len(alignment.offsets_s) - 1,
        "alignment_r": alignment.r,
        "alignment_residual_s": alignment.residual_s,
        "matched_share": alignment.matched,
        "reported_ahi": len(theirs) / hours,
        "measured_ahi": len(ours) / hours,
        "events_reported": len(theirs),
        "events_measured": len(ours),
        "events_matched": matched,
        "event_sensitivity": matched / len(ours) if len(ours) else np.nan,
        "event_ppv": matched / len(theirs) if len(theirs) else np.nan,
        "apnea_type_agreement": type_agreement(theirs["type"], theirs["bench_type"]),
        "pressure_bias_cmh2o": mask.mean(),
        "pressure_sd_cmh2o": mask.std(),
        "target_bias_cmh2o": target.mean(),
        **{
            f"{side}_pressure_{name}_cmh2o": pressure[f"{side}_cmh2o"].quantile(fraction)
            for side in ("card", "bench")
            for name, fraction in (("median", 0.5), ("p95", 0.95))
        },
        "warnings": [*card.warnings, *_warnings(run, alignment, hours, mask.count())],
    }
    return CardComparison(figures, theirs.fillna({"bench_type": ""}), pressure)


def _events_on_bench(card: Recording, alignment: Alignment) -> pd.DataFrame:
    events = labelled_events(card)
    return events.assign(onset_s=alignment.on_bench(events["onset_s"].to_numpy()).round(2)).dropna()


def _pressures(run: Run, card: Recording, card_s: Floats, shared: NDArray[np.bool_]) -> pd.DataFrame:
    step = round(PRESSURE_STEP_S * RATE_HZ)
    signals = {
        "card_cmh2o": values_at(labelled(card, MASK), card_s),
        "card_target_cmh2o": values_at(labelled(card, TARGET), card_s),
        "bench_cmh2o": run.pressure_cmh2o,
    }
    table = {"time_s": np.arange(0, len(shared), step) / RATE_HZ}
    for name, signal in signals.items():
        known = shared & np.isfinite(signal)
        mean = uniform_filter1d(fill_gaps(np.where(known, signal, np.nan)), round(PRESSURE_MEAN_S * RATE_HZ))
        table[name] = np.where(known, mean, np.nan)[::step].round(3)
    return pd.DataFrame(table)


def _warnings(run: Run, alignment: Alignment, hours: float, pressures: int) -> list[str]:
    logged_h = np.isfinite(run.flow_lps).sum() / RATE_HZ / 3600
    warnings = []
    if hours < 0.9 * logged_h:
        warnings.append(f"The card covers {hours / logged_h:.0%} of the run. Its figures are of that part.")
    if alignment.matched < 0.8 * hours / logged_h:
        warnings.append(
            f"The card's flow matched in only {alignment.matched:.0%} of the run; check that it is its card."
        )
    if alignment.repeated:
        warnings.append("The card holds this night more than once. The one most like this run's flow was taken.")
    if not pressures:
        warnings.append("The card has no mask pressure for this time.")
    if run.meta["rig"] != "hardware":
        warnings.append(f"This run was on the {run.meta['rig']}, so no real device wrote a card of it.")
    return warnings
