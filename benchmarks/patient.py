"""The reacting patient of real nights on the twin: the tables of ``docs/evidence/patient.md``.

python -m benchmarks.patient NIGHTS [--card DAY] [--jobs N]

DAY is a real treated night to set beside the treated patient.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from bench.comparison.titration import is_effective
from bench.measures.outcomes.measure import Outcomes, measure_outcomes
from bench.preparing.options import PlanOptions
from bench.preparing.playing import play_on_twin
from bench.preparing.schedules import schedule_night, score_source
from benchmarks.bad_devices import SUDDEN_DROPS
from benchmarks.common import NIGHTS_HELP, print_table, real_nights
from benchmarks.treated_sleep import sleeper_measures
from hardware.playing.runlog import Run
from hardware.rigfile import RigFile
from polygraph.matching import pair_events
from polygraph.night import RATE_HZ
from polygraph.readers import read_recording
from polygraph.schedule import Schedule
from polygraph.scoring.analysis.spans import cover, from_table, runs, samples
from polygraph.scoring.steps import score_recording

TREATED = 16
# With more central events than this an hour, calm is judged away from them, and from the breaths around them.
_MANY_CENTRAL, _AROUND_CENTRAL_S = 5.0, (-20, 45)
# An event ends in an arousal that begins within these seconds of its end.
_AROUSAL_S = (-5, 10)
# A drop lies amid a run of apneas if one began within this long before it, and another after.
_AMID_S = 90

Row = dict[str, str]


def played(schedule: Schedule, device: str | int) -> tuple[Run, Outcomes]:
    run = play_on_twin(schedule, RigFile(), device if isinstance(device, str) else f"fixed:pressure={device}", 0)
    return run, measure_outcomes(run)


def come_back(summary: Any, run: Run, outcomes: Outcomes) -> Row:
    source, figures = run.schedule.events.rename(columns={"bench_onset_s": "onset_s"}), outcomes.figures
    return {
        "AHI, scored / bench": f"{summary['ahi']:.1f} / {figures['residual_ahi']:.1f}",
        "ODI, scored / bench": f"{summary['odi']:.1f} / {figures['odi']:.1f}",
        "Event F1": f"{2 * len(pair_events(outcomes.events, source)) / (len(source) + len(outcomes.events)):.3f}",
    }


def sleeper_row(flow_lps: np.ndarray, central: float | None, away: np.ndarray | None = None) -> Row:
    whole = sleeper_measures(flow_lps)
    calm = whole if away is None else sleeper_measures(flow_lps[away])
    return {
        "Ventilation, L/min": f"{calm['ventilation_lpm']:.1f}",
        "Swing, %": f"{calm['swing_pct']:.1f}",
        "Gasps, %": f"{calm['gasps_pct']:.1f}",
        "Spells, /h": f"{whole['spells_per_h']:.1f}",
        "Central events, /h": "" if central is None else f"{central:.1f}",
    }


def treated(run: Run, outcomes: Outcomes) -> Row:
    central = outcomes.figures["residual_central_ahi"]
    near = from_table(outcomes.events.query("cause == 'central'")) + [samples(s) for s in _AROUND_CENTRAL_S]
    return sleeper_row(run.flow_lps, central, ~cover(near, len(run.flow_lps)) if central > _MANY_CENTRAL else None)


def ending_in_arousal(outcomes: Outcomes) -> float:
    """Return the fraction of the obstructive events that do."""
    assert outcomes.body is not None
    events = outcomes.events.query("cause == 'obstructive'")
    ends_s = (events["onset_s"] + events["duration_s"]).to_numpy()
    first, stop = np.searchsorted(outcomes.body.arousals["onset_s"], ends_s[:, None] + _AROUSAL_S).T
    return float((stop > first).mean()) if len(ends_s) else np.nan


def halved_by_drops(schedule: Schedule) -> str:
    """Count the drops amid obstructive apneas after which 15 s move under half the air of the half minute before."""
    run = play_on_twin(schedule, RigFile(), SUDDEN_DROPS, 0)
    apneas_s = schedule.events.query("type in ('obstructive_apnea', 'mixed_apnea')")["bench_onset_s"].to_numpy()
    inflow, halved = np.maximum(run.flow_lps, 0), []
    for drop in runs(run.pressure_cmh2o < TREATED / 2)[:, 0]:
        if np.diff(np.searchsorted(apneas_s, drop / RATE_HZ + np.array([-_AMID_S, 0, _AMID_S]))).all():
            before, after = inflow[max(drop - samples(30), 0) : drop], inflow[drop : drop + samples(15)]
            halved.append(after.mean() < before.mean() / 2)
    return f"{sum(halved)} of {len(halved)}"


def night_rows(path: Path) -> dict[str, Row]:
    night = score_source(path, PlanOptions())
    schedule = schedule_night(path, night, RigFile(), PlanOptions(), "reacting")
    assert schedule.patient is not None
    rows, steps = {}, []
    while len(steps) < TREATED and not (steps and is_effective(pd.Series(steps[-1]))):
        run, outcomes = played(schedule, len(steps))
        rows.setdefault("untreated", come_back(night.summary, run, outcomes))
        steps.append(outcomes.figures | {"ending": 100 * ending_in_arousal(outcomes)})
    rows["treated"] = treated(*played(schedule, TREATED))

    table, high = pd.DataFrame(steps), played(schedule, 20)[1].figures
    ending, effective = table.query("residual_obstructive_ahi >= 10")["ending"], steps[-1]
    nine = steps[9] if len(steps) > 9 else played(schedule, 9)[1].figures
    rows["between"] = {
        "Obstructive AHI at 4 / 6 / 8": " / ".join(
            f"{value:.1f}" for value in table["residual_obstructive_ahi"][4:9:2]
        ),
        "Ending in an arousal, %": f"{ending.min():.0f} to {ending.max():.0f}",
        "Most RERAs, /h": f"{table['rera_index'].max():.1f}",
        "Effective pressure": f"{len(steps) - 1}" if is_effective(pd.Series(effective)) else f"over {TREATED - 1}",
        "Drops that halve the flow": halved_by_drops(schedule),
        "Arousals at 9 / 20": f"{nine['arousal_index']:.1f} / {high['arousal_index']:.1f}",
        "Leak at 9 / 20, L/min": f"{nine['leak_p95_lpm']:.0f} / {high['leak_p95_lpm']:.0f}",
    }
    names = {"pcrit_cmh2o": "Pcrit, cmH2O", "loop_gain": "Loop gain", "arousal_threshold": "Arousal threshold"}
    rows["traits"] = {name: f"{schedule.patient.value(key):.2f}" for key, name in names.items()}
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("nights", type=Path, help=NIGHTS_HELP)
    parser.add_argument("--card", type=Path)
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    files = real_nights(given.nights)
    nights = dict(zip(files, Parallel(given.jobs)(map(delayed(night_rows), files.values())), strict=True))
    for title in ("untreated", "treated", "between", "traits"):
        rows = {name: tables[title] for name, tables in nights.items()}
        if title == "treated" and given.card:
            card = score_recording(read_recording(given.card)).signals
            assert card.flow is not None
            rows["A real card"] = sleeper_row(card.flow[~card.unscorable["gap"]], None)
        print_table(["Night", *next(iter(rows.values()))], [[name, *row.values()] for name, row in rows.items()])


if __name__ == "__main__":
    main()
