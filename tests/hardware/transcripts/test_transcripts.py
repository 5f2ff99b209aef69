import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hardware.drivers import transcript as writer
from hardware.drivers.transcript import Session, Transcript
from hardware.errors import SetupError
from hardware.transcripts.masking import Names, masked, without_names
from hardware.transcripts.playback import play_back
from hardware.transcripts.reading import GAP, Traffic, read_transcripts

SAMPLES = Path(__file__).parents[2] / "formats" / "transcripts"
NO_NAMES = Names({}, {})


def sample(name):
    return next(each for each in read_transcripts(SAMPLES / "1") if each.name == name)


def with_replaced(traffic, old, new):
    assert old in traffic.text()
    header, *records = map(json.loads, traffic.text().replace(old, new).splitlines())
    return Traffic(traffic.name, header, records)


@pytest.mark.parametrize("folder", sorted(path for path in SAMPLES.iterdir() if path.is_dir()))
def test_the_drivers_still_do_what_they_did_in_every_stored_transcript(folder, monkeypatch):
    monkeypatch.setattr("socket.create_connection", pytest.fail)
    monkeypatch.setattr("pyvisa.ResourceManager", pytest.fail)
    played = [each for traffic in read_transcripts(folder) if (each := play_back(traffic))]
    assert [each.difference for each in played] == [None] * len(played)
    assert min(each.calls for each in played) > 0


@pytest.mark.parametrize(
    ("name", "old", "new", "difference"),
    [
        ("001-lung", "gui=0", "gui=1", "the driver sends 'oa id=COM1"),
        ("001-lung", "SIM_STATUS=IDLE", "SIM_STATUS=STOP", "ends with {'returned': True}"),
        ("001-lung", "ASLCOM1", "ASLCOM2", "WrongSimulator"),
        ("001-lung", '"call":"select"', '"call":"__init__"', "no such call"),
        ("001-chamber", ':OUTP:STAT 1"', ':OUTP:STAT 0"', "does not switch|no more"),
    ],
)
def test_a_driver_that_acts_otherwise_than_the_transcript_is_found_out(name, old, new, difference):
    found = play_back(with_replaced(sample(name), old, new)).difference
    assert any(each in found for each in difference.split("|")), found


@given(cut=st.integers(1, 60), length=st.integers(1, 40), name=st.sampled_from(["001-lung", "001-chamber"]))
def test_a_transcript_with_a_part_missing_is_played_around_the_gap(cut, length, name):
    whole = sample(name)
    played = play_back(whole._replace(records=[*whole.records[:cut], GAP, *whole.records[cut + length :]]))
    assert played.difference is None


def test_a_long_transcript_keeps_its_beginning_and_its_end_within_its_size(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "FILE_BYTES", 1000)
    transcript = Transcript(Session.begin(tmp_path, holds_patient=False), "lung")
    for number in range(2000):
        transcript.note(sent=number)
    transcript.note(heard="x" * 5000)
    transcript.close()
    assert sum(path.stat().st_size for path in (tmp_path / "transcripts").iterdir()) <= 3 * 1000
    (traffic,) = read_transcripts(tmp_path)
    numbers = [record.get("sent") for record in traffic.records[:-1]]
    head, tail = numbers[: numbers.index(None)], numbers[numbers.index(None) + 1 :]
    assert (head, tail) == (list(range(len(head))), list(range(2000 - len(tail), 2000)))
    assert min(len(head), len(tail)) > 20


def test_a_new_session_removes_the_oldest_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "EARLIER_BYTES", 250)
    (folder := tmp_path / "transcripts").mkdir()
    for name in ("notes.jsonl", "001-lung-1.jsonl", "999-lung-1.jsonl", "1000-card-1.jsonl"):
        (folder / name).write_bytes(b"x" * 100)
    assert Session.begin(tmp_path, holds_patient=False).number == 1001
    assert {path.name for path in folder.iterdir()} == {"notes.jsonl", "999-lung-1.jsonl", "1000-card-1.jsonl"}


def test_a_transcript_that_cannot_be_written_costs_one_warning_and_no_command(tmp_path, caplog):
    (tmp_path / "transcripts").touch()
    transcript = Transcript(Session.begin(tmp_path, holds_patient=False), "lung")
    assert [transcript.send("es", lambda: "done") for _ in range(2)] == ["done"] * 2
    assert len(caplog.records) == 1


def test_a_torn_last_line_is_a_gap_and_a_later_format_is_refused(tmp_path):
    text = sample("001-lung").text()
    (tmp_path / "001-lung-1.jsonl").write_text(text[:-20])
    (torn,) = read_transcripts(tmp_path)
    assert (torn.records[-1], play_back(torn).difference) == (GAP, None)
    (tmp_path / "001-lung-1.jsonl").write_text(text.replace('"format_version":1', '"format_version":2'))
    with pytest.raises(SetupError, match=r"001-lung-1\.jsonl has format version 2"):
        read_transcripts(tmp_path)


@given(st.lists(st.tuples(st.floats(-20, 25), st.floats(1, 9), st.integers(1, 30)), min_size=3, max_size=5))
def test_what_is_left_of_a_night_does_not_depend_on_its_breaths(breaths):
    def night(breaths):
        records, time_s = [], 0.0
        for value, ttot_s, cut in breaths:
            time_s, line = time_s + round(ttot_s), f"ic INSP_PMUS={value:.2f} RATE={60 / ttot_s:g}"
            steps = [{"call": "change", "arguments": [ttot_s, value]}, {"sent": line}]
            steps += [{"heard": line[:cut]}, {"heard": line[cut:]}, {"returned": None}]
            records += [{"t": time_s, **step} for step in steps]
        return masked(Traffic("001-lung", {"instrument": "lung", "holds_patient": True}, records), NO_NAMES)

    assert night(breaths) == night([(5.0, 4.0, 3)] * len(breaths))


@pytest.mark.parametrize(
    ("message", "left"),
    [
        (r"C:\Users\lab\Smith, John\run: the disk is full", "(path): the disk is full"),
        (r"files go to \\server\Smith John\vars", "files go to (path)"),
        ("No such file: '/data/Smith John/a.edf'; try again", "No such file: '(path); try again"),
        ("0.3 L/s at /Dev1/PFI0, /Dev1/ai/SampleClock or ASRL/dev/ttyUSB0::INSTR", None),
    ],
)
def test_paths_are_taken_out_of_messages_and_terminals_are_not(message, left):
    assert without_names({"text": message}, NO_NAMES) == {"text": left or message}
