"""A recording saved as CSV or TSV: one column for each signal, and a time column or a stated rate."""

from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from polygraph.errors import InputError
from polygraph.readers.recordings.clock_changes import without_clock_change
from polygraph.readers.recordings.sampling import Sampling, find_sampling
from polygraph.readers.text import labels
from polygraph.readers.text.clock import DAY_S, moment, parse_stamps
from polygraph.readers.text.table import Table, open_table
from polygraph.readers.text.table_layout import DATE, NUMBER, STAMP
from polygraph.readers.text.units import seconds_per, split_unit
from polygraph.recording import Floats, Recording
from polygraph.wording import counted

_MISSING_SAMPLES_ROWS = 10
_SLOWEST_HZ, _FASTEST_HZ, _FASTEST_SOUND_HZ = 2, 2100, 50_000
_HELD_S = 0.25


def read_signal_table(path: Path, rate_hz: float | None) -> Recording:
    table = open_table(path)
    if not {NUMBER, STAMP} & set(table.layout.kinds):
        raise InputError(f"{path}: not a recording: the file holds no data in columns of numbers")
    if table.find(labels.headings("type")) and table.find(labels.headings("duration", "duration_before")):
        raise InputError(f"{path}: this is a list of events, not a recording; it goes with --reference or --events")
    warnings = list(table.warnings)
    timing = _time_columns(table)
    if timing:
        table, sampling, start = _by_time(table, timing, rate_hz, warnings)
    elif rate_hz is None:
        raise InputError(f"{path}: the table has no time column; give its sample rate with --rate HZ")
    else:
        sampling, start = _by_rate(table.cells.index, rate_hz, warnings), None
    channels = []
    for column in table.cells:
        if column not in timing and (values := _signal(table, column, sampling.rate_hz, warnings)) is not None:
            channels.append(sampling.channel(table.heading(column), table.layout.units[column], values))
    duration_s = round(sampling.size / sampling.rate_hz, 6)
    return Recording(
        path.name, duration_s, tuple(channels), sampling.gaps, (*warnings, *sampling.warnings), start=start
    )


def _time_columns(table: Table) -> list[int]:
    """Return the columns that tell the time, the best first: seconds are finer than most clocks."""
    kinds, units = table.layout.kinds, table.layout.units
    named = [column for column in table.find(labels.headings("time")) if kinds[column] != DATE]
    by_unit = [
        column
        for column, heading in enumerate(table.layout.headings)
        if kinds[column] == NUMBER and (seconds_per(heading) or (column == 0 and seconds_per(units[column])))
    ]
    stamped = [column for column, kind in enumerate(kinds) if kind == STAMP]
    found = [column for column in dict.fromkeys([*named, *by_unit, *stamped]) if table.cells[column].notna().any()]
    return sorted(
        found, key=lambda column: (kinds[column] != NUMBER or not seconds_per(units[column]), kinds[column] != STAMP)
    )


def _by_time(
    table: Table, timing: list[int], rate_hz: float | None, warnings: list[str]
) -> tuple[Table, Sampling, datetime | None]:
    column, path = timing[0], table.path
    untimed = table.cells[timing].isna()
    if untimed[column].any():
        raise InputError(f"{path}: line {untimed[column].idxmax()}: the row has no time in '{table.heading(column)}'")
    if (untimed.any() & (untimed.mean() < 0.99) & (untimed.iloc[-1] & ~untimed.iloc[:2].any())).any():
        raise InputError(f"{path}: the signals have time columns of their own; export them at one rate, or as EDF")
    clock = next((other for other in timing if table.layout.kinds[other] == STAMP), None)
    start = None
    if column == clock:
        (seconds, start), unit_s = parse_stamps(table.stamp_texts(column), path).running(), 1.0
    else:
        seconds = table.numbers(column)
        if np.isnan(seconds).any():
            raise InputError(f"{path}: line {table.cells.index[np.argmax(np.isnan(seconds))]}: the row has no time")
    if len(seconds) > 2 and (np.diff(seconds) < 0).all():
        table, seconds = replace(table, cells=table.cells[::-1]), seconds[::-1]
        start = start and start + timedelta(seconds=seconds[0])
    if column != clock:
        unit_s = _time_unit(table, column, seconds, rate_hz)
    else:
        seconds, changed = without_clock_change(seconds - seconds[0], start)
        warnings += changed
    sampling = find_sampling((seconds - seconds[0]) * unit_s, table.cells.index, path)
    if rate_hz is not None and abs(sampling.rate_hz / rate_hz - 1) > 0.01:
        raise InputError(
            f"{path}: column '{table.heading(column)}' gives {sampling.rate_hz:g} Hz and --rate says {rate_hz:g}; "
            "leave out the one that is wrong"
        )
    if clock is not None and clock != column:
        start = moment(table.stamp_texts(clock).iloc[0], path)
    return table, sampling, start


def _time_unit(table: Table, column: int, times: Floats, rate_hz: float | None) -> float:
    """Return the seconds in one unit of the time column."""
    if stated := seconds_per(table.layout.units[column]) or seconds_per(table.layout.headings[column]):
        return stated
    steps = np.diff(times)
    if not (steps > 0).any():
        return 1.0
    step = float(steps[(steps >= 0) & (steps <= 4 * np.median(steps[steps > 0]))].mean())
    if rate_hz is not None:
        units = (1.0, 1e-3, 1e-6, 1e-9, 60.0, 3600.0, DAY_S, 1 / rate_hz)
        return next((unit for unit in units if abs(step * unit * rate_hz - 1) < 0.01), 1.0)
    # Counted from 1970, the size of a time shows its unit.
    unit = next((unit for unit in (1e-3, 1e-6, 1e-9) if 5e8 < times[0] * unit < 5e9), 1.0)
    kinds = {meaning.kind for heading in table.layout.headings if (meaning := labels.meaning(heading))}
    fastest_hz = _FASTEST_SOUND_HZ if kinds & {"audio", "tracheal_sound"} else _FASTEST_HZ
    if not _SLOWEST_HZ <= 1 / (step * unit) <= fastest_hz:
        raise InputError(
            f"{table.path}: column '{table.heading(column)}' steps by {step:g}, which is unlikely to be seconds; "
            "put the unit in its heading, as in 'time [ms]', or give --rate HZ"
        )
    return unit


def _by_rate(lines: pd.Index, rate_hz: float, warnings: list[str]) -> Sampling:
    """An empty row is a slip of the editor, but many in turn are samples that were lost."""
    empty = np.diff(lines) - 1
    lost = np.where(empty >= _MISSING_SAMPLES_ROWS, empty, 0)
    if skipped := int((empty - lost).sum()):
        warnings.append(
            f"{counted(skipped, 'empty row')} {'was' if skipped == 1 else 'were'} passed over; "
            "write NaN where a sample is missing."
        )
    if lost.any():
        warnings.append(f"{lost.sum()} empty rows, {_MISSING_SAMPLES_ROWS} or more in turn, were taken as a gap.")
    starts = np.r_[0, np.flatnonzero(lost) + 1]
    at = starts + np.r_[0, np.cumsum(lost[lost > 0])]
    return Sampling(
        float(rate_hz),
        tuple(zip(at.tolist(), np.diff(starts, append=len(lines)).tolist(), starts.tolist(), strict=True)),
    )


def _signal(table: Table, column: int, rate_hz: float, warnings: list[str]) -> Floats | None:
    label = table.heading(column)
    known = (meaning := labels.meaning(label)) is not None and meaning.kind != "position"
    if labels.is_private(split_unit(label)[0]) or not (known or table.holds_numbers(column)):
        return None
    try:
        values = table.numbers(column)
    except InputError as error:
        if known and table.holds_numbers(column):
            raise
        cause = str(error).rpartition(f"'{label}', ")[2] if table.holds_numbers(column) else "it holds text"
        warnings.append(f"'{label}' cannot be read ({cause}) and was set aside.")
        return None
    present = np.flatnonzero(~np.isnan(values))
    if not len(present):
        if table.layout.headings[column]:
            warnings.append(f"'{label}' holds no samples and was set aside.")
        return None
    values = _filled(values, present, rate_hz)
    if known and (missing := int(np.isnan(values).sum())):
        first = table.cells.index[np.argmax(np.isnan(values))]
        warnings.append(f"'{label}' has no value in {missing} of {len(values)} rows, first at line {first}.")
    return values


def _filled(values: Floats, present: np.ndarray, rate_hz: float) -> Floats:
    """Fill in a slower signal, which has a value only every few rows. One as slow as SpO2 is held."""
    spacing = float(np.median(np.diff(present))) if len(present) > 2 else 1.0
    if spacing <= 1:
        return values
    rows = np.arange(len(values))
    before = present[np.maximum(np.searchsorted(present, rows, side="right") - 1, 0)]
    filled = values[before] if spacing / rate_hz >= _HELD_S else np.interp(rows, present, values[present])
    return np.where(np.abs(rows - before) <= spacing + 1, filled, np.nan)
