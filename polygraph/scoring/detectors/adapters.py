"""Between the scorer and a detector's arrays: the signal that a method needs, and the tables that it hands back."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from polygraph.errors import InputError
from polygraph.night import RATE_HZ, Signals
from polygraph.recording import Floats, Recording
from polygraph.scoring.analysis.excursion import usable_samples
from polygraph.scoring.analysis.spans import Mask, from_table, lasting, means, ranges, runs, samples, to_table
from polygraph.scoring.findings import Findings
from polygraph.scoring.settings import ScoreSettings

# Two belts time one breath a little differently, so rows from both may overlap by this much and still be two breaths.
_SEAM_S = 0.5
_NOTABLE_LOSS = 0.05


def missing_signal(option: str, needs: str, role: str, recording: Recording, signals: Signals) -> InputError:
    """Return the error for a method that was given a signal that it cannot use."""
    has = ", ".join(f"'{channel.label}' ({channel.role})" for channel in recording.channels if channel.role)
    remedy = f"Choose another method, or name the channel with --channel {role}=LABEL."
    return InputError(
        " ".join([f"{recording.name}: {option} needs {needs}; it has {has or 'none'}.", *signals.warnings, remedy])
    )


def flow_for(option: str, recording: Recording, signals: Signals) -> Floats:
    if signals.flow is None:
        raise missing_signal(option, "airflow (nasal pressure, flow or a thermistor)", "flow", recording, signals)
    return signals.flow


def apnea_table(marked: Mask, signals: Signals, settings: ScoreSettings) -> Findings:
    return Findings(to_table(lasting(runs(marked & usable_samples(signals)), samples(settings.min_event_s))))


def belt_breaths(
    option: str, detect: Callable[[Floats], pd.DataFrame], recording: Recording, signals: Signals
) -> Findings:
    """Run a detector on the thorax, and on the abdomen wherever the thorax does not work."""
    roles = [role for role in ("thorax", "abdomen") if getattr(signals, role) is not None]
    if not roles:
        raise missing_signal(option, "a thorax or abdomen belt", "thorax", recording, signals)
    lost = [signals.lost.get(role, np.zeros(signals.size, bool)) for role in roles]
    rows = detect(getattr(signals, roles[0]))
    if (second := lost[0] & ~lost[-1]).any():
        other = detect(getattr(signals, roles[-1]))
        rows, other = rows[~_mostly(second, rows)], other[_mostly(second, other)]
        # Each belt has its own gain, which must not pass for a change in the breaths' size.
        gain = rows["amplitude"].median() / other["amplitude"].median() if len(rows) else 1.0
        rows = interleave(rows, other.assign(amplitude=other["amplitude"] * gain))
    rows = finish(rows.assign(origin="belt"), signals)
    if (unseen := float(np.mean(lost[0] & lost[-1] & usable_samples(signals)))) > _NOTABLE_LOSS:
        return Findings(rows, (f"No belt works for {unseen:.0%} of the time, so {option} is unreliable there.",))
    return Findings(rows)


def interleave(rows: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """Add those of ``others`` whose inspiration is clear of every inspiration in ``rows``."""
    starts_s = np.append(rows["onset_s"], np.inf)
    ends_s = np.append(rows["onset_s"] + rows["ti_s"], -np.inf)
    following = np.searchsorted(starts_s, others["onset_s"])
    clear = (others["onset_s"] > ends_s[following - 1] + _SEAM_S) & (
        others["onset_s"] + others["ti_s"] + _SEAM_S < starts_s[following]
    )
    return pd.concat([rows, others[clear]]).sort_values("onset_s", ignore_index=True)


def finish(rows: pd.DataFrame, signals: Signals) -> pd.DataFrame:
    """End each breath by the next onset and before unusable time, and take its amplitude from any flow."""
    onset_s = rows["onset_s"].to_numpy()
    edges_s = np.append(runs(~usable_samples(signals))[:, 0], signals.size) / RATE_HZ
    limit_s = np.minimum(edges_s[np.searchsorted(edges_s, onset_s, side="right")], np.append(onset_s, np.inf)[1:])
    rows = rows.assign(ttot_s=np.minimum(rows["ttot_s"], limit_s - onset_s))
    rows = rows[rows["ti_s"] < rows["ttot_s"]].reset_index(drop=True)
    if signals.flow is None:
        return rows
    return rows.assign(amplitude=ranges(signals.flow, from_table(rows, "ttot_s")))


def _mostly(mask: Mask, rows: pd.DataFrame) -> Mask:
    return means(mask, from_table(rows, "ti_s")) > 0.5
