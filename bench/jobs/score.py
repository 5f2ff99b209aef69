"""``score``: a night's breaths and events, as tables and a report."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from bench.files.output import check_free, clear, write_csv, write_json
from bench.preparing.sources import open_source
from bench.preparing.stage_options import StageOptions
from bench.reports.score import write_score_report
from polygraph.errors import InputError
from polygraph.night import LabScoring, ScoredNight
from polygraph.readers import read_events
from polygraph.readers.recordings.nights import NightChoice
from polygraph.scoring.reference import compare_scoring
from polygraph.scoring.settings import ScoreSettings
from polygraph.scoring.sleep import with_stages
from polygraph.scoring.steps import score_recording
from polygraph.wording import counted

SCORE_FILES = ("events.csv", "breaths.csv", "summary.json", "report.html")
FORMAT_VERSION = 1


def score(
    source: str | Path,
    out: str | Path,
    *,
    channels: Mapping[str, str] | None = None,
    rate_hz: float | None = None,
    settings: ScoreSettings | None = None,
    reference: str | Path | None = None,
    force: bool = False,
    stages: str | Path | None = None,
    night: NightChoice | None = None,
    stage_codes: Mapping[Any, str] | str | None = None,
    epoch_s: float | None = None,
    stages_start: float | str | None = None,
) -> ScoredNight:
    """Score a recording or scenario, and write ``events.csv``, ``breaths.csv``, ``summary.json`` and ``report.html``.

    ``channels`` maps roles to labels, and ``rate_hz`` is the rate of a table with no time column. ``reference`` is a
    lab's own scoring; the summary's ``reference`` then says how ours agrees with it. ``stages`` is its hypnogram,
    which makes the indices those of sleep. ``night`` chooses among the nights of a card, a folder or an archive.

    Where the hypnogram does not state them, ``stage_codes`` gives its codes (``"0=W,1=N1"``, or a mapping), ``epoch_s``
    its epoch length, and ``stages_start`` when it starts: seconds into the recording, or a time such as ``"23:05:30"``.
    """
    hypnogram = StageOptions(stages, stage_codes, epoch_s, stages_start)
    hypnogram.check()
    folder = Path(out)
    if taken := next((name for name in ("run.json", "schedule.json") if (folder / name).exists()), None):
        raise InputError(f"{folder}: this folder holds a {Path(taken).stem}; choose another --out")
    written = {(folder / name).resolve() for name in SCORE_FILES}
    if given := next((path for path in (source, reference, stages) if path and Path(path).resolve() in written), None):
        raise InputError(f"{given}: the results would replace this file; choose another --out")
    check_free(folder, SCORE_FILES, force)

    recording = open_source(source, channels=channels, rate_hz=rate_hz, night=night)
    theirs = None if reference is None else read_events(Path(reference), recording)
    scored = score_recording(recording, settings, stages=hypnogram.read(recording))
    if reference is not None and theirs is not None:
        against = {"name": Path(reference).name} | compare_scoring(scored, theirs)
        warnings = list(dict.fromkeys([*scored.summary["warnings"], *LabScoring.from_table(theirs).warnings]))
        if in_gaps := against["reference_in_gaps"]:
            events = counted(in_gaps, "event of the reference lies", "events of the reference lie")
            warnings.append(f"{events} in gaps of the recording, and will not count.")
        scored = replace(scored, summary=scored.summary | {"reference": against, "warnings": warnings})
    write_scoring(scored, folder)
    write_score_report(scored, folder / "report.html", reference=theirs)
    return scored


def write_scoring(night: ScoredNight, folder: Path) -> None:
    clear(folder, SCORE_FILES)
    write_csv(with_stages(night.events, night.stages), folder / "events.csv")
    times = {name: 3 for name in night.breaths if name.endswith("_s")}
    write_csv(night.breaths.round(times | {"flow_limitation": 3, "effort": 3}), folder / "breaths.csv")
    about = {"format_version": FORMAT_VERSION, "source": night.name, "sha256": night.sha256, "origin": night.origin}
    write_json({**about, **night.summary, "settings": night.settings}, folder / "summary.json")
