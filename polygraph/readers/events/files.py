"""The lists that are no tables: JSON, XML and EDF+ annotations."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from itertools import zip_longest
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import numpy as np
import pandas as pd

from polygraph.errors import InputError
from polygraph.readers.events.cells import Rows, Sheet, record_rows, roles_in
from polygraph.readers.events.names import is_arousal, is_cause, is_event, is_known
from polygraph.readers.events.stage_table import by_epoch
from polygraph.readers.limits import MAX_EVENT_FILE_BYTES
from polygraph.readers.listing import Listing
from polygraph.readers.recordings import resmed
from polygraph.readers.recordings.edf import CHECKSUM_LABEL, EdfFile, read_annotations
from polygraph.readers.text.decoding import read_text

ReadRows = Callable[[list[Sheet]], list[Listing]]

_JSON_LISTS = ("events", "annotations", "stages", "hypnogram")


def from_annotations(annotations: pd.DataFrame, start: datetime | None) -> Listing:
    times = annotations[["onset_s", "duration_s"]].to_numpy(np.float64)
    return Listing(annotations["text"].tolist(), times[:, 0], times[:, 1], start, free_text=True)


def from_edf(file: EdfFile) -> tuple[Listing, bool]:
    """Return the annotations, and whether they are a ResMed device's log."""
    annotations = read_annotations(file)
    has_checksum = any(signal.label == CHECKSUM_LABEL for signal in file.header.signals)
    is_log = resmed.is_card_file(Path(file.where)) or (has_checksum and not file.header.record_s)
    listing = from_annotations(resmed.move_to_onsets(annotations) if is_log else annotations, file.header.start)
    return replace(listing, warnings=tuple(text for text in file.header.warnings if "truncated" in text)), is_log


def from_json(path: Path, read_rows: ReadRows) -> list[Listing]:
    """Read AirView's events or, at any depth, tables whose keys are known as headings and lists of stages."""
    try:
        content = json.loads(read_text(path, MAX_EVENT_FILE_BYTES), object_hook=_from_airview)
        tables = list(_json_tables(content, "stages"))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: line {error.lineno}: not valid JSON: {error.msg}") from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(f"{path}: not valid JSON: it is nested too deeply or holds too long a number") from None
    if not tables and (content.get("events") if isinstance(content, dict) else content) != []:
        raise InputError(f"{path}: not a list of events or stages: it has no list named 'events' or 'stages'")
    return _read_records(tables, path, read_rows)


def _from_airview(node: dict[str, object]) -> dict[str, object]:
    is_airviews = isinstance(node.get("t"), str) and {"s", "d"} & node.keys()
    return {"type": node["t"], "onset_s": node.get("s"), "duration_s": node.get("d")} if is_airviews else node


def _read_records(tables: list[Rows], path: Path, read_rows: ReadRows) -> list[Listing]:
    """Read them as any table. Their rows are numbered as events, not as lines."""
    try:
        return read_rows([Sheet(rows, ".", path) for rows in tables]) if tables else [Listing.of([])]
    except InputError as error:
        raise InputError(re.sub(r"(?<=[:,] )line (?=\d)", "event ", str(error))) from None


def _json_tables(node: object, key: str) -> Iterator[Rows]:
    """Yield each list of records, rows or stages, and each object of columns. ``key`` is the one above ``node``."""
    if isinstance(node, dict):
        columns = {name: cells for name, cells in node.items() if isinstance(cells, list) and _is_flat(cells)}
        if len(roles_in(list(columns))) > 1:
            yield dict(enumerate([list(columns), *map(_texts, zip_longest(*columns.values()))]))
            return
        has_lists = any(map(node.get, _JSON_LISTS))  # then others are read only if they are named for what they hold
        for name in node:
            if not has_lists or name in _JSON_LISTS or name.startswith("resp") or is_event(name) or is_arousal(name):
                yield from _json_tables(node[name], name)
    elif not isinstance(node, list) or not node:
        return
    elif _is_flat(node):
        if key in _JSON_LISTS or roles_in([key]) == {"stage"}:
            yield {number: [cell or "?"] for number, cell in enumerate(_texts(node), 1)}
    elif len(node) > 1 and all(isinstance(row, list) and len(row) < 10 and _is_flat(row) for row in node):
        yield dict(enumerate(map(_texts, node), 1))
    elif all(isinstance(entry, dict) for entry in node) and len(roles_in(list(node[0]))) > (key not in _JSON_LISTS):
        yield record_rows({number: _json_record(entry, key) for number, entry in enumerate(node, 1)})
    else:
        yield from (rows for entry in node for rows in _json_tables(entry, key))


def _json_record(entry: dict[str, object], key: str) -> dict[str, str]:
    """A list such as ``apneas`` names those of its entries that give no type of their own, or only a cause."""
    record = dict(zip(entry, _texts(entry.values()), strict=True))
    typed = any(roles_in([name]) == {"type"} and is_known(cell) and not is_cause(cell) for name, cell in record.items())
    return {"category": key} | record if (is_event(key) or is_arousal(key)) and not typed else record


def _is_flat(cells: list[object]) -> bool:
    return not any(isinstance(cell, dict | list) for cell in cells)


def _texts(cells: Iterable[object]) -> list[str]:
    return ["" if cell is None or isinstance(cell, dict | list) else str(cell) for cell in cells]


def from_vis(text: str) -> Listing | None:
    """Read a .vis file: 20 s epochs where the stage or a mark changes, in R&K's numbers, and 'e' at the last one."""
    rows = re.findall(r"(?im)^\W*?(\d{1,5})[ \t]+([0-4rme])(?:[ \t]+\S+){0,2}[ \t]*$", text)
    if len(rows) < 2 or rows[-1][1] not in "eE":
        return None
    lengths = np.diff([0, *(int(epoch) - 1 for epoch, _ in rows[:-1]), int(rows[-1][0])]).clip(0)
    names = ["?", *(f"Stage {code}" for _, code in rows[:-1])]
    offset = re.match(r"\W*?0*[1-9][\d.]*[ \t,;\"]*\n", text)
    return replace(by_epoch(np.repeat(names, lengths).tolist(), 20.0), has_offset=bool(offset))


def from_xml(path: Path, read_rows: ReadRows) -> list[Listing]:
    """Read NSRR's and Compumedics' ``ScoredEvent`` elements, or Embla's and Philips' ``Event``, and any stages."""
    root = _xml_root(path)
    # Philips marks each change of stage, by the scorer and by the machine. Compumedics numbers each epoch.
    scorers = (*root.iter("userstaging"), *root.iter("machinestaging"))
    changes = next(filter(None, (scorer.findall(".//stage") for scorer in scorers)), [])
    codes = [(element.text or "").strip() for element in root.iter("sleepstage") if not len(element)]
    records = dict(enumerate(map(_xml_record, [*root.iter("event"), *changes]), 1))
    if not records and not codes and next(root.iter("events"), None) is None:
        raise InputError(f"{path}: not a list of events: this XML has no ScoredEvent or Event elements")
    tables = [record_rows(records)] if records else []
    epochs = [by_epoch(["REM" if code == "5" else f"Stage {code}" for code in codes])] if codes else []
    return [*_read_records(tables, path, read_rows), *epochs]


def _xml_root(path: Path) -> Element:
    """Parse the file, with its tags in lower case and without their namespace."""
    from defusedxml import DefusedXmlException, ElementTree

    # The text is decoded already, and an editor may have left the declared encoding behind.
    text = re.sub(r"\A<\?xml[^>]*\?>", "", read_text(path, MAX_EVENT_FILE_BYTES).lstrip())
    try:
        root = ElementTree.fromstring(text)
    except DefusedXmlException:
        raise InputError(f"{path}: the XML declares entities, which are not read") from None
    except ParseError as error:
        raise InputError(f"{path}: not valid XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower().replace("scoredevent", "event")
    return root


def _xml_record(event: Element) -> dict[str, str]:
    fields = {name.lower(): value for name, value in event.attrib.items()}
    fields |= {child.tag: (child.text or "").strip() for child in event}
    name = next(filter(None, map(fields.get, ("eventconcept", "name", "type"))), "?")
    if "starttime" in fields and "stoptime" in fields:
        return {"type": name, "start": fields["starttime"], "end": fields["stoptime"]}
    return {"type": name, "onset_s": fields.get("start", ""), "duration_s": fields.get("duration", "")}
