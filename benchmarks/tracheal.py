"""The tracheal sound detector on synthetic sound: the paper's protocol, whole nights, and memory.

python -m benchmarks.tracheal [--parts protocol nights memory] [--hours H]

The memory part writes 72 MB of sound for each hour into a temporary folder, and needs Linux or macOS.
"""

import argparse
import tempfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bench.files.scenario import load_scenario
from bench.synthesis import SyntheticNight, synthesize
from bench.synthesis.sound import Acoustics, write_wav
from benchmarks.command_cost import command_cost
from benchmarks.common import markdown
from benchmarks.detector_measures import SYNTHETIC_NIGHTS, TOLERANCE_S, count_times, f1
from benchmarks.tracheal_sessions import count_phases, session
from polygraph.matching import pair_events
from polygraph.night import APNEAS
from polygraph.recording import Floats
from polygraph.scoring.detectors.tracheal.hearing import hear
from polygraph.scoring.settings import ScoreSettings
from polygraph.scoring.steps import score_recording

PARTS = ("protocol", "nights", "memory")
SESSIONS = 26  # as many as the paper has
CONDITIONS: dict[str, dict[str, Any]] = {
    "Noise 12 to 28 dB under the breath": {},
    "Noise 6 dB under the breath": {"noise_db": -6},
    "Noise as loud as the breath": {"noise_db": 0},
    "No heart sounds": {"heart_db": -100},
    "Heart sounds that fade on inspiration": {"heart_swing": -0.25},
}


def protocol() -> str:
    """Return the paper's measures over sessions of its protocol, beside its own."""
    settings = ScoreSettings()
    rows = [("The paper, on 13 people", "24 of 26", "7", "26 of 26", "85.3%", "99.4%", "91.5%")]
    for condition, fixed in CONDITIONS.items():
        n: Counter[str] = Counter()
        for seed in range(SESSIONS):
            subject = session(seed, **fixed)
            heard = hear(subject.sound, settings.detectors.tracheal)
            apneas = heard.pauses[np.diff(heard.pauses)[:, 0] >= settings.min_event_s]
            held = _holds(apneas, subject.hold.onset_s + subject.hold.duration_s / 2)
            n += count_phases(heard.phases, subject.breaths, subject.speech)
            spoken = (heard.loud[:, 0] < sum(subject.speech)) & (heard.loud[:, 1] > subject.speech.onset_s)
            n.update(holds=int(held.any()), false=int((~held).any()), speech=int(spoken.any()))
        right, wrong = n["tp"] + n["tn"], n["fp"] + n["fn"]
        fractions = (n["tp"] / (n["tp"] + n["fn"]), n["tn"] / (n["tn"] + n["fp"]), right / (right + wrong))
        found = (f"{n['holds']} of {SESSIONS}", str(n["false"]), f"{n['speech']} of {SESSIONS}")
        rows.append((condition, *found, *(f"{fraction:.1%}" for fraction in fractions)))
    heading = ("Sound", "Holds found", "With a false apnea", "Speech found", "Sensitivity", "Specificity", "Accuracy")
    return markdown(heading, rows)


def nights() -> str:
    """Return what `score` finds in the sound alone of the first hour of each shipped night."""
    rows = []
    for name in SYNTHETIC_NIGHTS:
        night = _sounding(name, 1)
        scored = score_recording(replace(night.recording, channels=(night.sound,)))
        found, true = (table[table["type"].isin(APNEAS)] for table in (scored.events, night.events))
        breaths = night.breaths[~night.breaths["kind"].isin(APNEAS)]
        onsets = count_times(scored.breaths["onset_s"], breaths["onset_s"])
        paired = len(pair_events(found, true))
        rows.append((f"`{name}`", f"{f1(onsets):.3f}", f"{paired} of {len(true)}", str(len(found) - paired)))
    return markdown(("Night", f"Onset F1, within {TOLERANCE_S} s", "Apneas found", "False apneas"), rows)


def memory(hours: float) -> str:
    """Return the CPU time and peak memory of `score` on a WAV file, report included."""
    with tempfile.TemporaryDirectory() as folder:
        wav = Path(folder, "night.wav")
        write_wav(_sounding("osa-moderate", hours).sound, wav)
        cpu_s, peak_mb = command_cost("score", str(wav), "--out", str(Path(folder, "scored")))
        row = (f"{hours:g} h at 10 kHz", f"{wav.stat().st_size / 1e6:.0f}", f"{cpu_s:.0f}", f"{peak_mb:.0f}")
    return markdown(("`score` on", "File, MB", "CPU, s", "Peak memory, MB"), [row])


def report(parts: Sequence[str] = PARTS, hours: float = 9) -> str:
    """Return the tables as Markdown."""
    measures = {"protocol": protocol, "nights": nights, "memory": lambda: memory(hours)}
    return "\n\n".join(measures[part]() for part in parts)


def _sounding(name: str, hours: float) -> SyntheticNight:
    return synthesize(load_scenario(name), hours=hours, acoustics=Acoustics())


def _holds(spans: Floats, time_s: float) -> np.ndarray:
    return (spans[:, 0] < time_s) & (spans[:, 1] > time_s)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--hours", type=float, default=9, help="of sound for the memory part")
    print(report(**vars(parser.parse_args())))
