"""``add-card``: put a ResMed SD card beside the run that the device was on."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from bench.jobs.replay import write_results
from bench.measures.card.align import Alignment, NoMatchError, align
from bench.measures.card.channels import FLOW, flow_files, labelled
from bench.measures.card.comparison import CARD_FILE, CardComparison
from bench.measures.card.measure import compare_card
from bench.measures.outcomes.measure import measure_outcomes
from hardware.playing.locks import folder_lock
from hardware.playing.runlog import Run, read_meta, read_run
from polygraph.errors import InputError
from polygraph.night import RATE_HZ
from polygraph.readers.recordings.edf import peek_header
from polygraph.readers.recordings.resmed import read_card
from polygraph.recording import Recording

NIGHTS_TRIED = 14
# The card must account for this fraction of the run, or of its own length if that is less.
LEAST_MATCHED = 0.5


def add_card(run: str | Path, card: str | Path, *, force: bool = False) -> CardComparison:
    """Align a card's clock with a run's, and compare the device's events and pressure with the bench's.

    ``card`` is the card, a copy of it, or one day's folder under ``DATALOG``. The nights nearest to the run's date are
    tried until one has the run's flow. Writes ``card.json`` and ``card_pressure.csv`` into the run's folder, and makes
    its ``outcomes.json`` and report anew. ``force`` replaces a card that was added before.
    """
    folder = Path(run)
    read_meta(folder)
    with folder_lock(folder):
        if (folder / CARD_FILE).exists() and not force:
            raise InputError(f"{folder}: already has a card; pass --force to replace it")
        log = read_run(folder)
        recording, alignment = _find_run(log, Path(card))
        (folder / CARD_FILE).unlink(missing_ok=True)
        comparison = compare_card(log, measure_outcomes(log).events, recording, alignment)
        comparison.save(folder)
        write_results(log)
    return comparison


def _find_run(run: Run, card: Path) -> tuple[Recording, Alignment]:
    pauses_s = sorted(run.notes["bench_s"][run.notes["kind"].isin(["break", "script", "restart"])])
    causes = []
    for night in _nights(card, _started(run)):
        flow = labelled(night, FLOW)
        try:
            if flow is None:
                raise NoMatchError("it has no flow channel")
            samples = flow.read()
            alignment = align(run.flow_lps, RATE_HZ, samples, flow.rate_hz, pauses_s)
            length = np.isfinite(samples).sum() / flow.rate_hz / (np.isfinite(run.flow_lps).sum() / RATE_HZ)
            if alignment.matched < LEAST_MATCHED * min(length, 1):
                raise NoMatchError(f"its flow matches only {alignment.matched:.0%} of this run's")
        except NoMatchError as cause:
            causes.append(str(cause))
        else:
            # The reader's advice on choosing a night does not apply: the flow has chosen.
            return replace(night, warnings=tuple(w for w in night.warnings if "nights" not in w)), alignment
    tried = f" ({len(causes)} nights were tried; for another, give its folder under DATALOG)" if causes[1:] else ""
    raise InputError(f"{card}: cannot be aligned with {run.folder}: {causes[0]}{tried}")


def _nights(card: Path, near: datetime) -> Iterator[Recording]:
    """Yield the card's nights, nearest first."""
    starts = set()
    for path in flow_files(card):
        with suppress(InputError):
            if start := peek_header(path).start:
                starts.add(start)
    if not starts:
        raise InputError(f"{card}: not a ResMed card with flow: it has no DATALOG/.../*_BRP.edf file with data")
    seen = set()
    for start in sorted(starts, key=lambda start: abs(start - near)):
        night, _ = read_card(card, start)
        if night.start not in seen:
            seen.add(night.start)
            yield night
        if len(seen) == NIGHTS_TRIED:
            return


def _started(run: Run) -> datetime:
    """Return the run's start in local time, which is what a device's clock keeps."""
    try:
        return datetime.fromisoformat(run.meta["started"]).astimezone().replace(tzinfo=None)
    except (KeyError, TypeError, ValueError):
        return datetime.now()
