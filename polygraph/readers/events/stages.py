"""A lab's hypnogram, with the arousals and positions that its file holds."""

import operator
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from polygraph.errors import InputError
from polygraph.night import SLEEP_STAGES, LabStages
from polygraph.readers.events.epochs import MISFIT, at_epoch, epoch_length, from_start, stated_start
from polygraph.readers.events.marks import arousals_among, marks_of
from polygraph.readers.events.names import is_code, position_of, stage_of
from polygraph.readers.events.opening import open_listings
from polygraph.readers.events.stage_codes import given_legend, numbered, stated_texts
from polygraph.readers.events.times import EPOCH_S
from polygraph.recording import Recording
from polygraph.wording import counted

_MOSTLY = 0.8
_JOINED_S = 1.0  # clock times are often cut to whole seconds
_LONG_S = 3600.0


def read_stages(
    path: str | Path,
    recording: Recording,
    *,
    codes: Mapping[Any, str] | None = None,
    epoch_s: float | None = None,
    start_s: float | None = None,
) -> pd.DataFrame:
    """Read a lab's hypnogram of ``recording``, from any kind of file that `read_events` takes, or a column of stages.

    ``codes``, as in ``{0: "W", 1: "N1"}``, ``epoch_s`` and ``start_s`` say what the file leaves open.
    Returns ``onset_s, duration_s, stage`` from the start of the recording to its end. A stage is ``wake``, ``n1``,
    ``n2``, ``n3``, ``rem``, ``nrem`` or ``unscored``. ``attrs["arousals"]`` lists the file's (onset_s, duration_s) of
    arousals, ``attrs["positions"]`` its (onset_s, duration_s, position), and ``attrs["warnings"]`` what was assumed.

    Raises ``InputError`` if the file holds no stages or no sleep in this recording, or its reading is in doubt.
    """
    path, warnings, given = Path(path), list[str](), given_legend(codes or {})
    if epoch_s is not None and not 0 < epoch_s <= _LONG_S:
        raise InputError(f"--epoch: should be above 0 and at most {_LONG_S:g} seconds, not {epoch_s:g}")
    if not abs(start_s or 0) < recording.duration_s and not -24 * _LONG_S < (start_s or 0) < 0:
        raise InputError(f"--stages-start: {start_s:g} s lies outside {recording.name}")
    listings, texts = open_listings(path, recording, stages=given), stated_texts(path)
    if start_s is None and any(each.has_offset for each in listings):
        raise InputError(f"{path}: its first line is an offset; say when its first epoch begins with --stages-start")
    longest = max((each for each in listings if each.epoch_s), key=lambda each: len(each.names), default=None)
    if longest and start_s is None:
        start_s = stated_start(longest, recording, texts)
    if longest and not epoch_s:
        epoch_s = epoch_length(longest, recording.duration_s - (start_s or 0), texts, path, warnings)
    timed = [at_epoch(each, epoch_s, recording.duration_s) if epoch_s else each for each in listings]
    if epoch_s and all(map(operator.is_, timed, listings)):
        warnings.append("--epoch was ignored: the hypnogram gives its own times.")
    listings, clock = (timed, recording) if start_s is None else from_start(timed, start_s, recording)

    parts, unknown = [pd.DataFrame({"stage": []})], sum(len(listing.unread) for listing in listings)
    for listing in listings:
        marks = marks_of(listing, clock, path, warnings).dropna(subset="onset_s")
        stages = marks["name"].map(lambda name, only=listing.only_stages: stage_of(name, among_stages=only))
        bare = marks["name"].str.replace(r"(?i)^(sleep )?stage ", "", regex=True)
        stages = marks["name"].map(given).combine_first(bare.map(given)).combine_first(stages).astype(object)
        if (coded := marks["name"].map(is_code)).any() and (listing.only_stages or given or stages.notna().any()):
            rows = _lasting(marks.assign(stage=stages)[coded | stages.notna()], recording.duration_s)
            stages = stages.combine_first(numbered(rows, given, texts, path, warnings))
        if listing.only_stages and stages.notna().any():
            unknown += (stages.isna() & marks["name"].map(position_of).isna()).sum()
            stages = stages.fillna("unscored")
        parts.append(marks.assign(stage=stages))
    marks = pd.concat(parts, ignore_index=True)
    if not marks["stage"].isin(("wake", *SLEEP_STAGES)).any():
        raise InputError(
            f"{path}: not a hypnogram: it lists no sleep stages, such as W, N1, N2, N3 and R; "
            "if it has codes of its own for them, give --stage-codes"
        )
    if unknown:
        warnings.append(
            f"{path.name}: {counted(unknown, 'row was', 'rows were')} passed over for want of a known stage or a time."
        )
    staged = _lasting(marks.dropna(subset="stage"), recording.duration_s)
    table = _whole_night(staged, "stage", "unscored", recording.duration_s)
    if not table["stage"].isin(SLEEP_STAGES).any():
        raise InputError(f"{path}: holds no sleep within {recording.name}, which lasts {recording.duration_s:.0f} s")
    warnings += _misfits(staged, table, recording.duration_s, path, placed=not longest or start_s is not None)
    positions = _positions(marks, recording.duration_s)
    return LabStages(table, arousals_among(marks, recording), positions, tuple(dict.fromkeys(warnings))).as_table()


def _lasting(marks: pd.DataFrame, duration_s: float) -> pd.DataFrame:
    """Give a mark without a length its epoch or, in a list of changes, the time up to the next or the night's end."""
    marks = marks.sort_values("onset_s", kind="stable")
    steps_s = marks["onset_s"].diff().shift(-1)
    usual_s = steps_s[steps_s > 0].median()
    regular = steps_s.dropna().sub(usual_s).abs().le(_JOINED_S).mean() > _MOSTLY
    if regular and (usual_s <= EPOCH_S or marks["name"].eq(marks["name"].shift()).any()):
        given_s = steps_s.fillna(usual_s).mask(steps_s > 1.5 * usual_s, usual_s)
    else:
        given_s = steps_s.fillna(duration_s - marks["onset_s"].max())
    return marks.assign(duration_s=marks["duration_s"].where(marks["duration_s"] > 0, given_s))


def _whole_night(marks: pd.DataFrame, column: str, between: str, duration_s: float) -> pd.DataFrame:
    """Return spans that cover the recording without a gap or an overlap, no two alike in a row."""
    ends = marks.assign(**{"onset_s": marks["onset_s"] + marks["duration_s"], column: between})
    gaps = ends[ends["onset_s"] < marks["onset_s"].shift(-1).fillna(np.inf) - _JOINED_S]
    table = pd.concat([pd.DataFrame({"onset_s": [-np.inf], column: between}), marks, gaps])[["onset_s", column]]
    table = table.sort_values("onset_s", kind="stable", ignore_index=True)
    table["onset_s"] = table["onset_s"].clip(0, duration_s)
    table = table[np.diff(table["onset_s"], append=duration_s) > 0]
    table = table[table[column] != table[column].shift()].reset_index(drop=True)
    table.insert(1, "duration_s", np.diff(table["onset_s"], append=duration_s).round(6))
    return table


def _positions(marks: pd.DataFrame, duration_s: float) -> tuple[tuple[float, float, str], ...]:
    placed = marks.assign(position=marks["name"].map(position_of)).dropna(subset="position")
    if placed.empty:
        return ()
    table = _whole_night(_lasting(placed, duration_s), "position", "unknown", duration_s)
    return tuple(table[table["position"] != "unknown"].itertuples(index=False, name=None))


def _misfits(staged: pd.DataFrame, table: pd.DataFrame, duration_s: float, path: Path, *, placed: bool) -> list[str]:
    """Say so if the hypnogram does not span the recording, or is unlike any night. It is ``placed`` by known times."""
    last_s, only_changes = table["onset_s"].iloc[-1], not placed and len(table) > len(staged)
    if len(table) > 8 and last_s < duration_s / (4 if only_changes else 15) and duration_s > _LONG_S:
        raise InputError(
            f"{path}: all of its stages begin in the first {last_s:.0f} s; if its times count "
            "epochs, give their length with --epoch; if it lists only changes, head their times 'onset' or 'epoch'"
        )
    asleep, total_s = staged[staged["stage"].isin(SLEEP_STAGES)], table.groupby("stage")["duration_s"].sum()
    beyond_s = asleep.loc[~asleep["onset_s"].between(-EPOCH_S, duration_s), "duration_s"].sum()
    warnings, advice = [], "If it does not begin with the recording, give --stages-start; for other epochs, --epoch."
    if (unscored_s := total_s.get("unscored", 0)) > max(placed * MISFIT * duration_s, 2 * EPOCH_S):
        warnings += [f"The hypnogram gives no stage for {unscored_s / 60:.0f} min, which are not sleep. {advice}"]
    if beyond_s > 2 * EPOCH_S:
        warnings += [f"The hypnogram has {beyond_s / 60:.0f} min of sleep outside the recording. {advice}"]
    if total_s.get("rem", 0) > max(2 * _LONG_S, 0.6 * total_s.filter(SLEEP_STAGES).sum()):
        warnings += ["Most of the hypnogram's sleep is REM, which is rare; check how its file names the stages."]
    if staged.groupby("onset_s")["stage"].nunique().gt(1).mean() > 0.02:
        warnings += ["The hypnogram gives some epochs two stages, as if by two scorers; the later row was taken."]
    return warnings
