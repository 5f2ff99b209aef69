"""The breath methods side by side: the parts of `benchmarks.detectors` about breaths."""

import contextlib
import io
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sized
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import resample_poly

from bench.files.scenario import load_scenario
from bench.preparing.schedules import PlanOptions, make_schedule
from bench.synthesis import synthesize
from bench.synthesis.sound import Acoustics
from benchmarks.common import markdown
from benchmarks.detector_measures import SYNTHETIC_NIGHTS, count_cycles, count_times, f1, pair_times
from benchmarks.inflection_model import NOISE_LEVELS, RATES_HZ, model_flow
from hardware.connect import open_rig
from hardware.playing.player import play_to_folder
from hardware.playing.runlog import Run
from hardware.rigfile import RigFile
from polygraph.night import APNEAS, RATE_HZ
from polygraph.readers import read_recording
from polygraph.recording import Channel, Floats, Recording
from polygraph.scoring.analysis.spans import cover, from_table, runs, to_samples, totals
from polygraph.scoring.detectors.inflection import breaths_in_flow
from polygraph.scoring.detectors.template import match_template
from polygraph.scoring.settings import ScoreSettings
from polygraph.scoring.steps import score_flow, score_recording

FLOW_METHODS = ("ampd", "inflection")
BELT_METHODS = ("ampd", "template", "belt")
TABLE_1 = {
    "ti_s": ("Ti, s", "-0.036 ± 0.069"),
    "te_s": ("Te, s", "0.036 ± 0.066"),
    "ttot_s": ("Ttot, s", "0.000 ± 0.042"),
    "peak_flow": ("Peak flow, L/s", "0.003 ± 0.020"),
    "tidal_volume": ("Tidal volume, L", "0.009 ± 0.053"),
    "ventilation": ("Ventilation, L/min", "0.097 ± 0.602"),
}

_BIDMC_RATE_HZ = 125
_SAME_BREATH_S = 1.75  # half of the model's shortest
_VENT_LPS = 10.5 / 60  # at 1 cmH2O
_Counts = dict[tuple[str, str], Counter[str]]


def model_errors(found: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """Return found minus true for each breath of the model that was found."""
    ours, theirs = pair_times(found["onset_s"], truth["onset_s"], _SAME_BREATH_S).T
    return found.reindex(columns=truth.columns).iloc[ours].set_axis(theirs) - truth.iloc[theirs]


def table_1() -> str:
    flow, truth = model_flow(250, 0.02)
    recording = _flow_recording(flow, 250)
    found = {"`inflection` at 250 Hz": breaths_in_flow(flow, 250)}
    found |= {f"`{method}` in `score`": _breaths(recording, method) for method in reversed(FLOW_METHODS)}
    errors = [model_errors(breaths, truth) for breaths in found.values()]
    rows = [(name, paper, *(_spread(error[key]) for error in errors)) for key, (name, paper) in TABLE_1.items()]
    rows.append((f"Breaths found of {len(truth)}", "", *(str(len(error)) for error in errors)))
    return markdown(("Error, mean ± SD", "The paper", *found), rows)


def grid() -> str:
    rows = []
    for rate_hz in RATES_HZ[::2]:
        models = (model_flow(rate_hz, level) for level in NOISE_LEVELS[::2])
        errors = [model_errors(breaths_in_flow(flow, rate_hz), truth) for flow, truth in models]
        rows.append((f"{rate_hz} Hz, inspiration", *(_spread(error["onset_s"]) for error in errors)))
        rows.append((f"{rate_hz} Hz, expiration", *(_spread(error["onset_s"] + error["ti_s"]) for error in errors)))
    return markdown(("Onset error, s", *(f"{level:.0%} noise" for level in NOISE_LEVELS[::2])), rows)


def same_data(nights: Iterable[Recording], bidmc: Path, aircurve: Path) -> str:
    """Return each method's F1 on every data set that has its signal."""
    columns: dict[str, _Counts] = {}
    columns["Synthetic: onsets"], columns["Synthetic: cycles"] = _synthetic()
    columns["AirCurve: onsets"] = _triggers(aircurve)
    columns["BIDMC: ends of inspiration"], columns["BIDMC: cycles"] = belt_records(bidmc)
    columns["ApneaLink: cycles"] = _real_nights(nights)
    keys = dict.fromkeys(key for counts in columns.values() for key in counts)
    rows = [(*key, *(f"{f1(c[key]):.3f}" if key in c else "" for c in columns.values())) for key in keys]
    return markdown(("Method", "Signal", *columns), rows)


def belt_records(folder: Path, methods: Iterable[str] = BELT_METHODS) -> tuple[_Counts, _Counts]:
    """Count against BIDMC's first annotator: the ends of inspiration, and the cycles from one to the next."""
    ends: _Counts = defaultdict(Counter)
    cycles: _Counts = defaultdict(Counter)
    for path in sorted(folder.glob("*_RESP.csv.gz")):
        recording = read_recording(path, channels={"thorax": "RESP"}, rate_hz=_BIDMC_RATE_HZ)
        marks = pd.read_csv(path.with_name(path.name.replace("RESP.csv.gz", "Breaths.csv")), skipinitialspace=True)
        first, second = (marks[name].dropna().to_numpy(float) / _BIDMC_RATE_HZ for name in marks)
        found = {
            (f"`{method}`", "belt"): _breaths(recording, method).eval("onset_s + ti_s").to_numpy() for method in methods
        }
        for key, times_s in (found | {("Second annotator", "belt"): second}).items():
            ends[key] += count_times(times_s, first)
            cycles[key] += count_cycles(_between(times_s), _between(first))
    return ends, cycles


def bench_flow() -> str:
    """Return how well each method finds the lung's own cycles in the twin's flow, apneas aside."""
    schedule, rows = make_schedule("sequence-leak", RigFile(), PlanOptions()), []
    cycles = schedule.cycles
    true_s = cycles.loc[~cycles["kind"].isin(APNEAS), "bench_onset_s"].to_numpy()
    # The margin keeps a breath that is found a little early on its own side of an apnea's edge.
    apneic = cycles[cycles["kind"].isin(APNEAS)].eval("onset_s = bench_onset_s - 0.5")
    unjudged = cover(from_table(apneic, "ttot_s"), len(schedule.source_flow_lps) + 1)
    for device in ("fixed:pressure=4", "resmed-like", "fixed:pressure=12,relief=3"):
        with tempfile.TemporaryDirectory() as folder, open_rig(RigFile(), device=device) as rig:
            run = play_to_folder(schedule, rig, Path(folder, "run"))
        outlet = _flow_recording(_outlet_flow(run), RATE_HZ)
        found = {
            "logged": [score_flow(run.flow_lps, ScoreSettings(breaths=method)).breaths for method in FLOW_METHODS],
            "with vent and leak": [_breaths(outlet, method) for method in FLOW_METHODS],
        }
        for where, tables in found.items():
            cells = []
            for breaths in tables:
                found_s = breaths["onset_s"].to_numpy()
                found_s = found_s[~unjudged[to_samples(found_s)]]
                ours, theirs = pair_times(found_s, true_s).T
                cells += [f"{f1(count_times(found_s, true_s)):.3f}", _spread(pd.Series(found_s[ours] - true_s[theirs]))]
            rows.append((f"`{device}`", where, *cells))
    heading = [f"`{method}` {what}" for method in FLOW_METHODS for what in ("F1", "error, s")]
    return markdown(("Device", "Flow", *heading), rows)


def speed() -> str:
    """Time `template` and, if it is installed, the BreathFinder package on the same 15 min of belt at 25 Hz."""
    belt = synthesize(load_scenario("osa-moderate"), hours=0.25).recording.by_role("thorax")
    signal = resample_poly(belt.read(), 25, round(belt.rate_hz))
    ours_s, ours = min(_timed(lambda: match_template(signal, 25)) for _ in range(3))
    rows = [("`template`", f"{ours_s:.3f}", str(ours), "1")]
    try:
        import BreathFinder
    except ImportError:
        rows.append(("BreathFinder: not installed", "", "", ""))
    else:
        with contextlib.redirect_stdout(io.StringIO()):
            theirs_s, theirs = min(_timed(lambda: BreathFinder.find_breaths(signal, 25)) for _ in range(3))
        rows.append(("BreathFinder", f"{theirs_s:.2f}", str(theirs), f"{theirs_s / ours_s:.0f}"))
    return markdown(("15 min of belt", "CPU, s", "Breaths", "Times as long"), rows)


def only(recording: Recording, *roles: str) -> Recording:
    return replace(recording, channels=tuple(channel for channel in recording.channels if channel.role in roles))


def _synthetic() -> tuple[_Counts, _Counts]:
    onsets: _Counts = defaultdict(Counter)
    cycles: _Counts = defaultdict(Counter)
    for name in SYNTHETIC_NIGHTS:
        night = synthesize(load_scenario(name), hours=1, acoustics=Acoustics())
        found = {
            (f"`{method}`", "flow"): _breaths(only(night.recording, "nasal_pressure"), method)
            for method in FLOW_METHODS
        }
        found |= {(f"`{method}`", "belt"): _breaths(only(night.recording, "thorax"), method) for method in BELT_METHODS}
        found["`tracheal`", "sound"] = _breaths(replace(night.recording, channels=(night.sound,)), "tracheal")
        true = _outside(night.breaths, night.events, night.recording)
        for key, breaths in found.items():
            breaths = _outside(breaths, night.events, night.recording)
            onsets[key] += count_times(breaths["onset_s"], true["onset_s"])
            cycles[key] += count_cycles(breaths, true)
    return onsets, cycles


def _triggers(card: Path) -> _Counts:
    recording = read_recording(card)
    channel = next(channel for channel in recording.channels if channel.label.startswith("TrigCycEvt"))
    true_s = runs(channel.read() == 1)[:, 0] / channel.rate_hz
    return {(f"`{m}`", "flow"): count_times(_breaths(recording, m)["onset_s"], true_s) for m in FLOW_METHODS}


def _real_nights(nights: Iterable[Recording]) -> _Counts:
    """No one marked these nights' breaths, so the others are held against the default's cycles in the flow."""
    counts: _Counts = defaultdict(Counter)
    for recording in nights:
        night = score_recording(only(recording, "nasal_pressure"))
        found = {("`inflection`", "flow"): _breaths(only(recording, "nasal_pressure"), "inflection")}
        found |= {(f"`{method}`", "belt"): _breaths(only(recording, "thorax"), method) for method in BELT_METHODS}
        unjudged = pd.concat([night.events, night.left_out.assign(type="apnea")])
        for key, breaths in found.items():
            counts[key] += count_cycles(*(_outside(rows, unjudged, recording) for rows in (breaths, night.breaths)))
    return counts


def _flow_recording(flow: Floats, rate_hz: float) -> Recording:
    return Recording("flow", len(flow) / rate_hz, (Channel.from_array("Flow", flow, rate_hz, "L/s", "flow"),))


def _breaths(recording: Recording, method: str) -> pd.DataFrame:
    return score_recording(recording, ScoreSettings(breaths=method)).breaths


def _outside(breaths: pd.DataFrame, events: pd.DataFrame, recording: Recording) -> pd.DataFrame:
    """Drop the cycles that touch an apnea, where flow, belts and sound rightly show different things."""
    apneas = cover(from_table(events[events["type"].isin(APNEAS)]), round(recording.duration_s * RATE_HZ))
    return breaths[totals(apneas, from_table(breaths, "ttot_s")) < RATE_HZ]


def _between(times_s: Floats) -> pd.DataFrame:
    return pd.DataFrame({"onset_s": times_s[:-1], "ttot_s": np.diff(times_s)})


def _outlet_flow(run: Run) -> Floats:
    """Return what a sensor on the device's side of the mask would show."""
    conductance = np.full(len(run.flow_lps), _VENT_LPS)
    for leak in run.schedule.leaks.itertuples():
        start, stop = to_samples([leak.bench_onset_s, leak.bench_onset_s + leak.duration_s])
        conductance[start:stop] += leak.flow_lps / np.sqrt(10)
    return run.flow_lps + conductance * np.sqrt(np.maximum(run.pressure_cmh2o, 0))


def _spread(errors: pd.Series) -> str:
    return f"{round(errors.mean(), 3) + 0.0:.3f} ± {errors.std():.3f}" if errors.count() > 1 else ""


def _timed(find: Callable[[], Sized]) -> tuple[float, int]:
    start = time.process_time()
    found = len(find())
    return time.process_time() - start, found
