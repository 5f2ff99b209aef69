"""Event lists as programs write them. Each holds a hypopnea just before midnight and an apnea at 01:00."""

import json
from datetime import datetime, time, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polygraph.errors import InputError
from polygraph.readers import read_events
from polygraph.readers.events.names import event_type
from tests.polygraph.readers.events.lists import annotations, workbook
from tests.polygraph.readers.files import SECRETS, START, edf, night, warned

EXPECTED = [[5395, 15, "hypopnea"], [9000, 20, "obstructive_apnea"]]
FIRST, SECOND = START + timedelta(seconds=5395), START + timedelta(seconds=9000)
REMLOGIC = (
    "RemLogic Event Export\nPatient:\tQuenby, A\nPatient ID:\t4711\nRecording Date:\t03/02/2021\n\nEvents Included:\n"
    "APNEA-OBSTRUCTIVE\nHYPOPNEA\nSLEEP-S2\n\nScoring Session:\nScoring Time:\t06/02/2021 - 10:00:00\n\n{}\n"
    "S2\tLeft\t23:59:30\tSLEEP-S2\t30\nS2\tLeft\t23:59:55\tHYPOPNEA\t15.00\nS2\tLeft\t00:00:09\tAROUSAL-HYPOPNEA\t4\n"
    "R\tUnknown Position\t01:00:00\tAPNEA-OBSTRUCTIVE\t20.00\n"
)
NATUS = (
    "{0}23:58:00.00{1}Stage - N2\n{0}23:59:55.00{1}Respiratory Event - Dur: 15.0 sec. - Hypopnea - Desat 91.0 %\n"
    "{0}00:00:09.00{1}Arousal - Dur: 5.1 sec. - Respiratory Event\n"
    "{0}00:00:12.00{1}Desaturation - Dur: 25.0 sec. - Min 91.0 % - Drop  4.2 %\n"
    "{0}01:00:00.00{1}* Respiratory Event - Dur: 20.0 sec. - Obstructive Apnea\n"
).replace("  4.2", " 4.2")
LUNA = "hypopnea\t.\tFlow\t{}\t{}\t.\narousal\t.\t.\t{}\t.\t.\napnea\tobstructive\tFlow\t{}\t{}\t.\n"
LUNA_HEAD = "# hypopnea | Hypopnea\n# apnea | Apnea\nclass\tinstance\tchannel\tstart\tstop\tmeta\n"


def table(first, second, heading="Start", lengths=(15, 20), between=";"):
    rows = [(heading, "Duration", "Event"), (first, lengths[0], "Hypopnea"), (second, lengths[1], "Obstructive Apnea")]
    return "\n".join(between.join(map(str, row)) for row in rows)


def days(moment):
    return (moment - datetime(1899, 12, 30)) / timedelta(days=1)


LAYOUTS = {
    "no colons": table("235955", "010000", "Start [hhmmss]"),
    "RemLogic": REMLOGIC.format("Sleep Stage\tPosition\tTime [hh:mm:ss]\tEvent\tDuration[s]"),
    "RemLogic, German": REMLOGIC.format("Schlafstadium\tPosition\tZeit [hh:mm:ss]\tEreignis\tDauer[s]"),
    "RemLogic, in words not known": REMLOGIC.format("Svefnstig\tStaða\tTími [hh:mm:ss]\tAtburður\tLengd[s]"),
    "RemLogic, with some words known": REMLOGIC.format("Fáze\tPosition\tTime [hh:mm:ss]\tUdálost\tTrvání[s]"),
    "Natus": "Patient Name: Quenby\nTime\tTitle\n" + NATUS.format("d1 ", "\t"),
    "Natus, without headings": NATUS.format("", "\t"),
    "Natus, set in columns": NATUS.format("", "     "),
    "Natus, with epochs": NATUS.format("7,", ","),
    "Polyman": "Date, Time, Duration, Annotation, Linked channel\n03.02.21, 23.59.55, 15, Hypopnea, Resp nasal\n"
    "04.02.21, 01.00.00, 20, Obstructive apnea, Resp nasal\n",
    "Alice": "Type,Stage,Time,Epoch,Date,Duration\nHypopnea,N2,11:59:55 PM,180,2/3/2021,15\n"
    "Obstructive Apnea,REM,1:00:00 AM,301,2/4/2021,20\n",
    "the study's date in every row": table("03.02.2021 23:59:55", "03.02.2021 01:00:00"),
    "UCDDB": "          Respiratory Event List\n     Respiratory Event       Desaturation   Snore Arousal\n"
    " Time       Type   PB/CS  Duration  Low    %Drop\n23:59:55  HYP-M      CS     15       89.9    4.1     +     -\n"
    "00:20:00  PB EVENT   PB     14\n01:00:00  APNEA-O           20                       -     -\n\x1a",
    "as many cells as headings, but not theirs": " Time       Type   PB/CS  Duration  Low\n"
    "23:59:55  HYP-M             15       89.9   +\n01:00:00  APNEA-O           20       89.9   +\n",
    "wide spaces, out of line": "Time  Event  Duration\n23:59:55  Hypopnea  15\n01:00:00  Obstructive Apnea  20\n",
    "more tabs": "Time\tEvent\tDuration\n23:59:55\tHypopnea\t\t15\n01:00:00\tObstructive Apnea\t20\n",
    "a very long title": "Remark 7: none, at 10:00\n" * 200 + table(5395, 9000),
    "minutes and seconds": table("89:55", "150:00"),
    "single spaces": "start duration event\n23:59:55 15 Hypopnea\n01:00:00 20 Obstructive Apnea\n",
    "BIDS": "onset\tduration\ttrial_type\tvalue\tsample\n0\tn/a\tLights off\t1\t0\n5395\t15\thypopnea\t2\t9\n"
    "9000\t20\tobstructive_apnea\t3\t99\n",
    "luna": LUNA_HEAD + LUNA.format(5395, 5410, 5409, 9000, 9020),
    "luna, by the clock": LUNA_HEAD + LUNA.format("23:59:55", "00:00:10", "00:00:09", "01:00:00", "+20"),
    "luna, with dates": LUNA_HEAD
    + LUNA.format("03-02-21-23.59.55", "+15", "04-02-21-00.00.09", "04-02-21-01.00.00", "+20"),
    "luna, elapsed": LUNA_HEAD + LUNA.format("0+01:29:55", "0+01:30:10", "0+01:30:09", "0+02:30:00", "0+02:30:20"),
    "MNE's text": "# MNE-Annotations\n# orig_time : 2021-02-03 22:30:00\n# onset, duration, description\n"
    "5395.0,15.0,Hypopnea\n9000.0,20.0,Obstructive Apnea\n",
    "MNE without a date": table("1970-01-01 01:29:55.000", "1970-01-01 02:30:00.000", "onset", between=","),
    "OSCAR": "DateTime,Session,Event,Data/Duration\n2021-02-04T01:00:20,16,Obstructive,20.00\n"
    "2021-02-04T00:00:10,16,Hypopnea,15.00\n2021-02-03T23:00:00,16,Pressure,7.50\n2021-02-03T23:00:00,16,FLG,0.00\n",
    "keys in each row": "Export\n[Events]\n2\nStart: 23:59:55; Dauer [ms]: 15000; Ereignis: Hypopnoe; (auto)\n"
    "Start: 01:00:00; Dauer [ms]: 20000; Ereignis: Obstruktive Apnoe; (auto)\n",
    "kind and cause apart": "Start,Duration,Type,Subtype\n5395,15,Hypopnea,\n9000,20,Apnea,Obstructive\n",
    "cause and kind apart": "Start,Duration,Type,Event\n5395,15,Mixed,Hypopnea\n9000,20,Obstructive,Apnea\n",
    "a table for each kind": "Hypopneas\nStart,End,Event\n5395,5410,Hypopnea\n\nEvent,Time,Duration\n"
    "Obstructive Apnea,2021-02-04 01:00:00,20\n\nType,Count,Index\nHypopnea,1,12.5\n",
    "a summary above and below": "Obstructive Apnea;1;12,5\n" + table(5395, 9000) + "\nTotal;35;\nEnd of export",
    "a start and an end mark": "onset,type\n5395,Hypopnea start\n5410,Hypopnea end\n9000,Start obstructive apnea\n"
    "9020,End obstructive apnea\n",
    "day numbers": table(f"{days(FIRST):.9f}", f"{days(SECOND):.9f}", lengths=(15 / 86400, 20 / 86400)),
    "day numbers with commas": table(*(f"{days(moment):.9f}".replace(".", ",") for moment in (FIRST, SECOND))),
    "fractions of a day": table(f"{days(FIRST) % 1:.9f}", f"{days(SECOND) % 1:.9f}"),
    "three decimals after a comma": table(5395, 9000, lengths=("15,000", "20,000"), between="\t"),
    "a line break in a cell": 'Event,Note,Start,Duration\nHypopnea,"seen\nlate",5395,15\nOA,"",9000,20\n',
    "a note on another row": "Type,Start,Duration,Comment\nHypopnea,5395,15,arousal\nOA,9000,20,\n"
    "Desaturation,9025,20,after apnea\n",
    "hours in letters": table("23h59m55s", "1h00m00s", lengths=("15 s", "20000ms")),
    "milliseconds after a colon": table("23:59:55:000", "01:00:00:000", lengths=("00:00:15", "0:20")),
    "dots": table("23.59.55", "01.00.00"),
    "dots with fractions": table("23.59.55.000", "1.00.00.000"),
    "no marks": table("20210203T235955", "20210204T010000"),
    "days of the week": table("Wed 03-Feb-2021 11:59:55 p.m.", "Thu 04-Feb-2021 01:00:00 a.m."),
    "Chinese": "时间,持续时间,事件\n下午 11:59:55,15,低通气\n上午 1:00:00,20,阻塞性呼吸暂停\n",
    "pandas' elapsed time": table("0 days 01:29:55", "0 days 02:30:00"),
    "JSON": json.dumps(
        [{"start": 5395, "end": 5410, "label": "Hypopnea"}, {"start": 9000, "end": 9020, "label": "OA"}]
    ),
    "a workbook": workbook(
        [["Study of Quenby"], ["Obstructive Apnea", 1, 12.5]],
        [["Events"], [], ["Start", "Duration", "Event"], [FIRST, 15, "Hypopnea"], [SECOND, 20.0, "Obstructive Apnea"]],
    ),
    "a workbook of times of day": workbook(
        [["Event", "Time", "Duration"], ["H", time(23, 59, 55), timedelta(seconds=15)], ["OA", time(1), time(0, 0, 20)]]
    ),
    "WFDB, in pairs": annotations(
        (0, "W"), (5395, "(resp_hypopnea"), (5410, "resp_hypopnea)"), (9000, "(resp_obstructiveapnea"),
        (9020, "resp_obstructiveapnea)"),
    ),
    "WFDB, with lengths": annotations((5395, "HYPOPNEA 15 S2 Flow"), (9000, "APNEA-OBSTRUCTIVE 20 S2 Flow")),
    "EDF+, with lengths in the text": edf(
        records=1, record_s=0, notes=[(5395, 0, "Hypopnea - Dur: 15 sec."), (9000, 0, "Obstructive Apnea (20 s)")]
    ),
}  # fmt: skip
ASSUMED = {
    "no headings": ("5395.0\t15.0\tHypopnea\n9000.0\t20.0\tObstructive Apnea\n", "column 2 as the duration"),
    "luna without headings": (LUNA.format(5395, 5410, 5409, 9000, 9020), "column 5 as the end"),
    "Compumedics": ("23:59:55,180,N2,Hypopnea,0:15.0,92\n01:00:00,301,REM,OA,0:20.0,90\n", "column 5 as the duration"),
    "no AM or PM": (table("11:59:55", "01:00:00"), "12-hour clock"),
    "Unix time": (table(1612396795000, 1612400400000), "time zone"),
}


@pytest.mark.parametrize("kind", LAYOUTS)
def test_every_layout_gives_the_same_events(save, kind):
    events = read_events(save(LAYOUTS[kind], "events"), night())
    assert (events.round(2).to_numpy().tolist(), events.attrs["warnings"]) == (EXPECTED, [])


@pytest.mark.parametrize("kind", ASSUMED)
def test_what_had_to_be_assumed_is_told(save, kind):
    events = read_events(save(ASSUMED[kind][0], "events"), night())
    assert events.to_numpy().tolist() == EXPECTED and warned(events.attrs["warnings"], ASSUMED[kind][1])


@pytest.mark.parametrize(
    ("kind", "names"),
    {
        "hypopnea": "Hypopnea with arousal, Hypopnea w/ 4% desat, Hypopnea (no desaturation), HA, MH, Ipopnea, "
        "Hypoapnea, Non-obstructive hypopnea, had a hypopnea, Hypopnea|Hypopnea, гипопноэ",
        "obstructive_apnea": "X, Obstructive Apnea + Arousal, resp_obstructiveapnea, apnea:obstructive, 閉塞性無呼吸",
        "central_apnea": "CAA, ClearAirway, Central apnea with desaturation, Zentrale Schlafapnoe",
        "other": "Arousal, RERA, SLEEP-S2, Sleep stage ?, POSITION-LEFT, PLM, VSnore, Micro-éveil, LA",
        "unknown": "No apnea, Apnea index, Capnography, Hypnogram",
    }.items(),
)
def test_a_name_that_says_apnea_or_hypopnea_is_an_event(kind, names):
    assert {name: event_type(name).type for name in names.split(", ")} == dict.fromkeys(names.split(", "), kind)


def test_an_arousal_named_after_an_event_is_that_event_unless_it_is_listed(save):
    text = "onset,duration,type\n100,20,Apnea\n119,5,Arousal (Apnea)\n300,15,Arousal with hypopnea\n"
    events = read_events(save(text, "a.csv"), night())
    assert events.to_numpy().tolist() == [[100, 20, "apnea"], [300, 15, "hypopnea"]]
    assert events.attrs["arousals"] == [(119, 5)] and warned(events.attrs["warnings"], "read as hypopnea")


ROWS = {
    "{},12,Hypopnea with arousal": "used",
    "{},12,Desaturation": "known",
    "{},,Lights on": "known",
    "{},12,apena": "told",
    "{},,Central Apnea": "told",
    "9999{},12,Apnea": "told",
    "{},Apnea": "told",
}


@settings(max_examples=10)
@given(st.lists(st.sampled_from(list(ROWS)), max_size=12))
def test_every_row_is_used_known_or_counted_in_one_warning(tmp_path_factory, rows):
    path = tmp_path_factory.mktemp("rows") / "a.csv"
    lines = [row.format(100 * number) for number, row in enumerate(rows, 1)]
    path.write_text("\n".join(["onset,duration,type", "10,12,Apnea", *lines]))
    events, fates = read_events(path, night()), [ROWS[row] for row in rows]
    assert len(events) == 1 + fates.count("used")
    told = [f"a.csv: {fates.count('told')} row"] if "told" in fates else []
    assert [warning[: len(told[0])] for warning in events.attrs["warnings"]] == told


def test_the_notes_among_a_tables_events_are_never_quoted(save):
    text = NATUS.format("", "\t") + "02:00:00.00\tQuenby asks for water\n"
    warnings = read_events(save(text, "a.txt"), night()).attrs["warnings"]
    assert warned(warnings, "1 row was passed over") and not any(secret in repr(warnings) for secret in SECRETS)


def test_oscar_lists_the_ends_of_events_and_no_length_for_a_resmed_hypopnea(save):
    text = "DateTime,Session,Event,Data/Duration\n2021-02-03T22:31:00,1,Hypopnea,0.00\n2021-02-09T22:31:00,2,Apnea,12\n"
    events = read_events(save(text, "a.csv"), night())
    assert events.to_numpy().tolist() == [[50, 10, "hypopnea"]] and warned(events.attrs["warnings"], "1 outside")


@pytest.mark.parametrize(
    "content",
    [
        annotations((0, "W"), (30, "2 OA"), (60, "R H LA HA")),
        'Time Sample # Type Sub Chan Num\tAux\n0:30.000 7500 " 0 0 0\t2 OA\n1:00.000 15000 " 0 0 0\tR H LA HA\n',
        workbook([["Epoch", "Stage", "Events"], [1, "W", None], [2, "N2", "OA"], [3, "R", "H, LM, MH"]]),
    ],
    ids=["MIT-BIH", "rdann", "ISRUC"],
)
def test_events_that_are_only_given_by_epoch_share_it(save, content):
    events = read_events(save(content, "a.st"), night())
    assert events.to_numpy().tolist() == [[30, 30, "obstructive_apnea"], [60, 15, "hypopnea"], [75, 15, "hypopnea"]]
    assert warned(events.attrs["warnings"], "in which 30 s")


def test_wfdb_events_without_a_length_get_the_least(save):
    events = read_events(save(annotations((100, "Hypopnea")), "a.evt"), night())
    assert events.to_numpy().tolist() == [[100, 10, "hypopnea"]] and warned(events.attrs["warnings"], "no lengths")


def test_wfdb_minutes_take_their_rate_from_the_header(save):
    path = save(annotations((0, 1), (60, 8), (120, 1), rate_hz=None), "a01.apn")
    with pytest.raises(InputError, match=r"\.hea file"):
        read_events(path, night())
    save("# made up\na01 1 100 2957000\n", "a01.hea")
    assert read_events(path, night()).to_numpy().tolist() == [[60, 60, "apnea"]]


def test_annotations_written_by_the_wfdb_package_are_read(tmp_path):
    wfdb, np = pytest.importorskip("wfdb"), pytest.importorskip("numpy")
    notes = ["(Hypopnea", "Hypopnea)", "(Obstructive apnea", "Obstructive apnea)"]
    samples = np.array([5395, 5410, 9000, 9020]) * 250
    wfdb.wrann("a", "evt", samples, ['"'] * 4, chan=np.arange(4), aux_note=notes, fs=250, write_dir=str(tmp_path))
    assert read_events(tmp_path / "a.evt", night()).to_numpy().tolist() == EXPECTED


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"\xd0\xcf\x11\xe0" + bytes(600), "save it as .xlsx"),
        (workbook([["Start"]])[:900], "damaged"),
        (workbook([]), "holds no data"),
        (bytes(range(256)), "neither text"),
        (" \n", "empty"),
        ("onset,duration,value\n100,12,3\n", "no apnea or hypopnea.*'3'"),
        ("Start,Event,SpO2\n100,Apnea,92\n", "no column for duration_s"),
        ("100,12,92,Apnea\n400,14,91,Apnea\n", "no column for duration_s"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_is_no_list_is_refused_with_the_cause(save, content, words):
    with pytest.raises(InputError, match=f"scored: .*{words}"):
        read_events(save(content, "scored"), night())
