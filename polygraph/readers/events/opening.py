"""Telling which kind of file a list is, and reading it as that."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from polygraph.errors import InputError
from polygraph.readers.events import files
from polygraph.readers.events.cells import text_sheet, workbook_sheets
from polygraph.readers.events.names import is_arousal, is_code
from polygraph.readers.events.stage_table import stage_listings
from polygraph.readers.events.table import event_listings
from polygraph.readers.events.wfdb_annotations import from_rdann, from_wfdb
from polygraph.readers.limits import MAX_EVENT_FILE_BYTES
from polygraph.readers.listing import Listing
from polygraph.readers.recordings import domino, resmed
from polygraph.readers.recordings.edf import EdfFile
from polygraph.readers.recordings.edf_header import looks_like_edf
from polygraph.readers.text.clock import moment
from polygraph.readers.text.decoding import head_text, is_text, read_head, read_text
from polygraph.recording import Recording

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


def open_listings(path: Path, recording: Recording, stages: Mapping[str, str] | None = None) -> list[Listing]:
    """Return the lists in a file or folder. Of a table, the events are read or, given a legend, the ``stages``."""
    read_rows = event_listings if stages is None else partial(stage_listings, codes=stages)
    try:
        return _open(path, recording, read_rows, stages is not None)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or 'the file is damaged'}") from None


def _open(path: Path, recording: Recording, read_rows: files.ReadRows, stages: bool) -> list[Listing]:
    if path.is_dir():
        if resmed.card_files(path):
            card = resmed.read_card(path, recording.start)[0]
            return [_device_log(files.from_annotations(card.annotations, card.start), recording)]
        if exports := domino.exports_among(sorted(path.iterdir()), "signal", "events", "profile"):
            return _domino(path, exports, read_rows, stages)
    head = read_head(path)
    if looks_like_edf(head):
        listing, is_log = files.from_edf(EdfFile.from_path(path))
        return [_device_log(listing, recording) if is_log else listing]
    if not is_text(head) or head.startswith(_OLD_WORKBOOK):
        return _binary(path, head, read_rows, stages)
    if domino.kind_of(path):
        return _domino(path, [path], read_rows, stages)
    text = head_text(head)
    if text.startswith("<") or path.suffix.lower() == ".xml":
        return files.from_xml(path, read_rows)
    if re.match(r'[\[\s]*\{|\[\s*[\["]', text) or path.suffix.lower() == ".json":
        return files.from_json(path, read_rows)
    return _text(path, read_rows, stages)


def _text(path: Path, read_rows: files.ReadRows, stages: bool) -> list[Listing]:
    text = read_text(path, MAX_EVENT_FILE_BYTES)
    if not text.strip():
        raise InputError(f"{path}: the file holds no data: it is empty")
    if listing := from_rdann(text, stages=stages) or (stages and files.from_vis(text)):
        return [listing]
    listings = read_rows([text_sheet(text, path)])
    # MNE's text files say when their seconds start.
    if (stated := re.search(r"(?m)^# orig_time : (.*)", text[:500])) and (start := moment(stated[1], path)):
        return [replace(listing, start=start) if listing.names else listing for listing in listings]
    return listings


def _binary(path: Path, head: bytes, read_rows: files.ReadRows, stages: bool) -> list[Listing]:
    if path.suffix.lower() == ".mmrx":
        raise InputError(f"{path}: an .mmrx file holds no scored events; give AirView's JSON file")
    if head.startswith(_OLD_WORKBOOK):
        raise InputError(f"{path}: this is a workbook in the old .xls format, or a locked one; save it as .xlsx or CSV")
    if head.startswith(b"PK\x03\x04"):
        return read_rows(workbook_sheets(path))
    return [from_wfdb(path, stages=stages)]


def _domino(source: Path, exports: list[Path], read_rows: files.ReadRows, stages: bool) -> list[Listing]:
    """Of a folder's profiles, those that hold only numbers are not hypnograms."""
    lists = [path for path in exports if domino.kind_of(path) == "events"]
    if not stages and not lists:
        raise InputError(f"{source}: no DOMINO export here is a list of events, such as 'Flow Events'")
    profiles = (_text(path, read_rows, True) for path in exports if stages and domino.kind_of(path) == "profile")
    named = (each for found in profiles for each in found if source.is_file() or not all(map(is_code, each.names)))
    return [*(replace(each, clock_times=True) for each in named), domino.read_listing(source, lists)]


def _device_log(listing: Listing, recording: Recording) -> Listing:
    """A device logs fixed names, and by its own clock: if that is another night's, its events fall outside.

    What it calls an arousal it has only guessed from the flow.
    """
    listing = replace(listing, names=["RERA" if is_arousal(name) else name for name in listing.names], free_text=False)
    if listing.start is None or recording.start is None or not isinstance(listing.onsets, np.ndarray):
        return listing
    return replace(listing, onsets=listing.onsets + (listing.start - recording.start).total_seconds(), start=None)
