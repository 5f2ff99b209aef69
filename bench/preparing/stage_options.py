"""``--stages``, and the options that say what a hypnogram's file leaves open."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from polygraph.errors import InputError
from polygraph.readers import read_stages
from polygraph.readers.events.placing import by_time_of_day
from polygraph.readers.events.stage_codes import given_legend, stated_texts
from polygraph.readers.events.times import is_time, plain_time
from polygraph.readers.text.clock import parse_stamps
from polygraph.recording import Recording

_PAIR = r"\s*([^=,;]+?)\s*=\s*([^=,;]+?)\s*(?:[,;]|$|\s(?=[^\s=,;]+\s*=))"


class StageOptions(NamedTuple):
    """A hypnogram's file, its codes as ``0=W,1=N1`` or a mapping, its epoch length, and when it starts."""

    path: str | Path | None = None
    codes: Mapping[Any, str] | str | None = None
    epoch_s: float | None = None
    start: float | str | None = None

    def check(self) -> None:
        """Refuse a wrong option, before any file is read."""
        for flag, value in zip(("--stage-codes", "--epoch", "--stages-start"), self[1:], strict=True):
            if value is not None and self.path is None:
                raise InputError(f"{flag} describes a hypnogram; give its file with --stages")
        given_legend(self._codes())

    def read(self, recording: Recording) -> pd.DataFrame | None:
        self.check()
        if self.path is None:
            return None
        start_s = None if self.start is None else _seconds_into(recording, str(self.start))
        return read_stages(self.path, recording, codes=self._codes(), epoch_s=self.epoch_s, start_s=start_s)

    def key(self) -> list[object]:
        """Return all that decides how the file is read, a legend beside it included."""
        return [given_legend(self._codes()), self.epoch_s, self.start, self.path and stated_texts(Path(self.path))]

    def _codes(self) -> Mapping[Any, str]:
        if not isinstance(self.codes, str):
            return self.codes or {}
        if re.sub(_PAIR, "", self.codes).strip() or not (pairs := re.findall(_PAIR, self.codes)):
            raise InputError(f"--stage-codes: {self.codes!r} should be pairs such as 0=W,1=N1,2=N2,3=N3,4=R")
        codes = dict(pairs)
        if twice := next((code for code, stage in pairs if codes[code] != stage), None):
            raise InputError(f"--stage-codes: {twice} is given twice")
        return codes


def _seconds_into(recording: Recording, start: str) -> float:
    """Take a number of seconds, or the time of day that is nearest to the recording."""
    if not is_time(start):
        try:
            if math.isfinite(seconds := float(start.replace(",", ".").removesuffix("s"))):
                return seconds
        except ValueError:
            pass
        raise InputError(f"--stages-start: {start!r} should be seconds into the recording, or a time such as 23:05:30")
    of_day_s = parse_stamps(pd.Series([plain_time(start)], [1]), "--stages-start").of_day_s
    if recording.start is None:
        raise InputError(f"--stages-start: {recording.name} does not say when it starts; give seconds into it")
    return float(by_time_of_day(of_day_s, recording.start, recording.duration_s)[0])
