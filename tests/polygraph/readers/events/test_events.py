import json
from datetime import datetime, timedelta

import pytest

from polygraph.errors import InputError
from polygraph.readers import read_events
from polygraph.readers.events.names import event_type
from tests.polygraph.readers.files import SECRETS, START, edf, night, signal, warned

EXPECTED = [[5395.5, 15.25, "hypopnea"], [9000, 20, "obstructive_apnea"]]
HEAD = "onset_s,duration_s,type\n"
OURS = HEAD + "5395.5,15.25,hypopnea\n9000,20,obstructive_apnea\n"
NOX = (
    "Heure de début,Heure de fin,Événement,Durée,\n[],[],[],[s],\n03/02/2021 23:00:00,03/02/2021 23:00:30,N2,30,\n"
    "03/02/2021 23:59:55.5,04/02/2021 00:00:10,Hypopnée,15.25,\n"
    "04/02/2021 01:00:00,04/02/2021 01:00:20,A. Obstructive,20,\n"
)
DOMINO = (
    "Signal ID: FlowD\\flow\nStart Time: 2/3/2021 10:30:00 PM\nUnit: s\nSignal Type: Impuls\n\n"
    "03.02.2021 23:59:55,500-00:00:10,750; 15;Hypopnea; N2\n04.02.2021 01:00:00,000-01:00:20,000; "
    "20;Obstructive Apnea\n"
)
SCORED = "<ScoredEvent><EventConcept>{}</EventConcept><Start>{}</Start><Duration>{}</Duration></ScoredEvent>"
EMBLA = "<Event><Type>{}</Type><StartTime>2021-02-{}</StartTime><StopTime>2021-02-{}</StopTime></Event>"
NOTES = [(5395.5, 15.25, "Hypopnea"), (9000, 20, "Obstructive apnea@@Resp nasal"), (30, 30, "Sleep stage W")]
FORMATS = {
    "ours": OURS,
    "ours, from a German spreadsheet": ("Events;;\n" + OURS.replace(",", ";").replace(".", ",").upper()).encode(
        "utf-16"
    ),
    "ends in other units": "Type\tStart [min]\tEnd (ms)\nOA\t150\t9020000\nH\t89.925\t5410750\n",
    "Noxturnal, French": NOX.encode("utf-16"),
    "Noxturnal, month first": NOX.replace("03/02", "2/3").replace("04/02", "2/4"),
    "Noxturnal, German": "Anfangszeit;Endzeit;Ereignis;Dauer\n[];[];[];[s]\n23:59:55,5;00:00:10;Hypopnoe;15,25\n"
    "01:00:00;01:00:20;A. Obstruktiv;20\n",
    "date and time apart": "Date,Time,Event,Duration\n2/3/2021,11:59:55.5 PM,Hypopnea,00:15.25\n"
    "2/4/2021,1:00:00 AM,Obstructive Apnea,00:20.0\n",
    "AirView": json.dumps({"events": [{"t": "OBSTR", "s": 9000, "d": 20}, {"t": "HYPOP", "s": 5395.5, "d": 15.25}]}),
    "JSON, nested by type": json.dumps(
        {"night": {"Hypopnea": [{"start": 5395.5, "duration": 15.25}], "OA": [{"start": 9000, "duration": 20}]}}
    ),
    "% comments": "% Events of one night\n" + OURS + "% 1,10,apnea\n",
    "DOMINO": DOMINO,
    "DOMINO without dates": DOMINO.replace("03.02.2021 ", "").replace("04.02.2021 ", ""),
    "NSRR": "<?xml version='1.0'?><PSGAnnotation><ScoredEvents>"
    + SCORED.format("Recording Start Time", 0, 28800)
    + SCORED.format("Hypopnea|Hypopnea", 5395.5, 15.25)
    + SCORED.format("Obstructive apnea|Obstructive Apnea", 9000, 20)
    + "</ScoredEvents></PSGAnnotation>",
    "Embla": "<EventExport><Events>"
    + EMBLA.format("HYPOPNEA", "03T23:59:55.500000", "04T00:00:10.750000")
    + EMBLA.format("APNEA-OBSTRUCTIVE", "04T01:00:00.000000", "04T01:00:20.000000")
    + "</Events></EventExport>",
    "EDF+ with signals": edf(signal(), notes=NOTES),
    "EDF+ of annotations alone": edf(records=1, record_s=0, notes=NOTES),
}


@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_gives_the_same_events(save, kind):
    events = read_events(save(FORMATS[kind], "events"), night())
    assert list(events) == ["onset_s", "duration_s", "type"]
    assert (events.to_numpy().tolist(), events.attrs["warnings"]) == (EXPECTED, [])


def test_a_domino_folder_gives_its_event_lists(save):
    save("Signal ID: SchlafProfil\nSignal Type: Discret\nRate: 30 s\n\n23:59:58,000; Wake\n", "export/Sleep.txt")
    assert read_events(save(DOMINO, "export/Flow Events.txt").parent, night()).to_numpy().tolist() == EXPECTED


def test_the_public_noxturnal_list_holds_its_known_counts(shared_data):
    events = read_events(shared_data / "nox-a1/events-french.csv", night(start=datetime(2018, 7, 25, 23, 45)))
    assert events["type"].value_counts().to_dict() == {"obstructive_apnea": 114, "hypopnea": 89, "mixed_apnea": 1}


@pytest.mark.parametrize(
    ("kind", "names"),
    {
        "obstructive_apnea": "A. Obstructive, a. obstruktiv, OBSTR, ObstructiveApnea, Apnea obstructiva, "
        "Obstruktive Apnoe",
        "central_apnea": "A. Centrale, a. zentral, CNTRL, APNEA-CENTRAL, Central Apnoea",
        "mixed_apnea": "A. Mixte, a. gemischt, MIXED, Mixed Apnea",
        "apnea": "UNCLS, Apnée, Apnea",
        "obstructive_hypopnea": "h. obstruktiv, Obstructive Hypopnea",
        "central_hypopnea": "h. zentral, central_hypopnea",
        "hypopnea": "Hypopnée, HYPOP, Hipopnea, Mixed Hypopnea",
        "other": "Désat, entsättigung, DESAT, Arousal (Apnea), A, XSTSE, Flow Limitation, Snore",
    }.items(),
)
def test_event_names_are_known_in_their_languages(kind, names):
    assert {name: event_type(name) for name in names.split(", ")} == dict.fromkeys(names.split(", "), (kind, True))


def test_time_that_airview_did_not_judge_is_handed_on(save):
    rows = [{"t": "XSTSF", "s": 50, "d": 30}, {"t": "XSTSE", "s": 0, "d": 9}, {"t": "UNCLS", "s": 100, "d": 12}]
    assert read_events(save(json.dumps({"events": rows}), "a.json"), night()).attrs["left_out"] == [(50, 30)]


def test_a_list_without_rows_is_a_night_without_events(save):
    events = read_events(save(HEAD, "events.csv"), night())
    assert events.empty and warned(events.attrs["warnings"], "no apnea or hypopnea")


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("99999,10,apnea", "1 row was passed over: 1 outside the recording"),
        ("9000,20,obstructive_apnea", "listed twice"),
        ("100,0,apnea", "no duration"),
        ("100,10,apena", "'apena'"),
    ],
)
def test_a_row_that_is_passed_over_is_told(save, row, words):
    events = read_events(save(f"{OURS}{row}\n", "events.csv"), night())
    assert events.to_numpy().tolist() == EXPECTED and warned(events.attrs["warnings"], words)


def test_an_event_or_an_arousal_under_several_channels_counts_once(save):
    rows = "100,20,apnea\n101,19.5,central_apnea\n99,20,apnea\n121,20,apnea\n140,5,arousal\n141,5,arousal\n"
    events = read_events(save(HEAD + rows, "events.csv"), night())
    assert events.to_numpy().tolist() == [[99, 20, "central_apnea"], [121, 20, "apnea"]]
    assert events.attrs["arousals"] == [(140, 5)] and warned(events.attrs["warnings"], "2 listed twice")


def test_a_name_understood_in_part_is_told(save):
    events = read_events(save(HEAD + "1,10,ostructive apnea\n", "events.csv"), night())
    assert warned(events.attrs["warnings"], "'ostructive apnea' was read as apnea")


def test_free_notes_are_counted_and_never_quoted(save):
    notes = [*NOTES, (1, 0, "Quenby 1951 in bed"), (50, 10, "Quenby has an apnea")]
    warnings = read_events(save(edf(signal(), notes=notes)), night()).attrs["warnings"]
    assert len(warnings) == 2 and not any(secret in repr(warnings) for secret in SECRETS)


def test_annotations_that_start_later_are_moved(save):
    content = edf(records=1, record_s=0, notes=[(10, 12, "Apnea")], start=START + timedelta(hours=2))
    assert read_events(save(content), night())["onset_s"].tolist() == [7210]


@pytest.mark.parametrize("day", [(1985, 1, 1), (2019, 6, 20)])
def test_events_fit_a_recording_whose_date_was_changed_by_time_of_day(save, day):
    events = read_events(save(NOX, "events.csv"), night(start=datetime(*day, 22, 30)))
    assert events.to_numpy().tolist() == EXPECTED and warned(events.attrs["warnings"], "time of day")


def test_times_that_only_fit_as_elapsed_are_read_so(save):
    events = read_events(save("Start,Duration,Event\n00:10:00,12,Apnea\n07:00:00,12,Apnea\n", "a.csv"), night())
    assert events["onset_s"].tolist() == [600, 25200] and warned(events.attrs["warnings"], "elapsed")


@pytest.mark.parametrize(
    ("content", "recording", "words"),
    [
        (NOX, night(start=None), "does not say when it starts"),
        (NOX, night(600, datetime(2019, 6, 20, 12)), "another night"),
        (OURS, night(600), "all 2 events lie outside"),
        ("Start,Duration,Event\n03/02/2021 23:45,12,Apnea\n", night(), "lack their hours or seconds"),
        (NOX.replace("01:00:00", "01:61:00"), night(), "line 5: .* is not a time"),
        ("onset_s,type\n1,apnea\n", night(), "no column for duration_s"),
        (OURS + "10,-5,apnea\n", night(), "line 4: the event ends before"),
        (OURS + ",5,apnea\n", night(), "line 4: 'onset_s' is empty"),
        (OURS + "ten,5,apnea\n", night(), "line 4: 'ten' is not a number"),
        (OURS + "10,5,\n", night(), "line 4: the event has no type"),
        ("onset,duration,type\n1000,15000,apnea\n", night(), "unlikely to be seconds"),
        (HEAD + "1,10,Atemstillstand\n", night(), "no apnea or hypopnea.*'Atemstillstand'"),
        (DOMINO + "what?\n", night(), "line 8 is not an event"),
        ('{"events": [{"t": "OBSTR", "s": NaN, "d": 1}]}', night(), "event 1"),
        ('{"ahi": 3}', night(), "no list named 'events'"),
        ('{"events": [', night(), "not valid JSON"),
        ("<a><b></a>", night(), "not valid XML"),
        ("<html/>", night(), "no ScoredEvent"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', night(), "entities"),
        (edf(signal()), night(), "no annotations"),
    ],
    ids=lambda value: value[-25:] if isinstance(value, str) else "",
)
def test_events_that_cannot_be_used_are_refused_with_the_cause(save, content, recording, words):
    with pytest.raises(InputError, match=f"scored: .*{words}"):
        read_events(save(content, "scored"), recording)


@pytest.mark.parametrize(
    "text",
    [
        '{"events": [{"start": 60, "duration": 22, "type": "Apnea"}], "hypopneas": [{"start": 90, "duration": 15}]}',
        '{"apneas": [{"start": 60, "duration": 22, "type": ""}, {"start": 90, "duration": 15, "type": "Hypopnea"},'
        ' {"start": 200, "duration": 9, "type": "Snore"}]}',
        "03 Feb 2021 22:31:00 22 Apnea\n03 Feb 2021 22:31:30 15 Hypopnea\n",
    ],
    ids=["a list beside the events", "other types under 'apneas'", "month names among spaces"],
)
def test_each_event_is_found_once_and_by_its_own_type(save, text):
    assert read_events(save(text, "a.txt"), night()).to_numpy().tolist() == [[60, 22, "apnea"], [90, 15, "hypopnea"]]
