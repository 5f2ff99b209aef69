"""Cards, folders and archives as people keep them."""

import gzip
from datetime import timedelta

import numpy as np
import pytest

from polygraph.errors import InputError
from polygraph.readers import read_recording
from tests.polygraph.readers.files import SECRETS, START, edf, roles, signal, spo2, warned
from tests.polygraph.readers.recordings.test_containers import add_part, domino, zipped

NEXT_DAY = START + timedelta(days=1)


def files_of(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("kept", ["gzipped", "zipped", "both", "twice"])
def test_a_card_reads_the_same_however_it_is_packed(save, tmp_path, kept):
    add_part(save, START, 2, [(65, 12, "Central Apnea")])
    add_part(save, NEXT_DAY, 3)
    plain = files_of(tmp_path / "card")
    packed = {f"{name}.gz": gzip.compress(content) for name, content in plain.items()}
    if kept in ("zipped", "both"):
        source = save(zipped(plain if kept == "zipped" else packed), "card.zip")
    else:
        source = tmp_path / "backup"
        for name, content in (packed | plain if kept == "twice" else packed).items():
            save(content, f"backup/{name}")
    recording, expected = read_recording(source, night=1), read_recording(tmp_path / "card", night=1)
    assert (recording.duration_s, recording.warnings) == (120, ())
    assert recording.annotations.equals(expected.annotations) and len(expected.annotations) == 1
    assert [channel.read().tolist() for channel in recording.channels] == [c.read().tolist() for c in expected.channels]


def test_a_gzipped_part_that_is_cut_short_is_named(save, tmp_path):
    add_part(save, START, 2)
    save(gzip.compress(edf(signal(stored=np.arange(250))))[:-20], "card/DATALOG/2021/20210204_010000_BRP.edf.gz")
    assert warned(read_recording(tmp_path / "card").warnings, "20210204_010000_BRP.edf.gz")


def test_parts_that_overlap_after_the_clock_was_set_back_keep_their_samples_events_and_later_gaps(save, tmp_path):
    add_part(save, START, 10, [(485, 12, "Central Apnea")])
    add_part(save, START + timedelta(minutes=4), 3, [(65, 12, "Obstructive Apnea")])
    add_part(save, START + timedelta(minutes=8), 3)
    recording = read_recording(tmp_path / "card")
    assert (recording.duration_s, recording.gaps) == (17 * 60, ((13 * 60, 60),))
    assert [np.isfinite(channel.read()).sum() / channel.rate_hz for channel in recording.channels] == [16 * 60] * 2
    assert recording.annotations["onset_s"].tolist() == [468, 648]
    assert warned(recording.warnings, "overlap by 6 min", "set back")


@pytest.mark.parametrize("first_hour", [0, 9, 11.9, 12.1, 22])
def test_nights_are_split_at_long_breaks_wherever_noon_falls(save, tmp_path, first_hour):
    for hours in (0, 0.1, 4, 24, 24.1, 28, 34):
        add_part(save, START.replace(hour=0, minute=0, second=0) + timedelta(hours=first_hour + hours), 1)
    lengths_s = [read_recording(tmp_path / "card", night=night).duration_s for night in (1, 2, 3)]
    assert lengths_s == [4 * 3600 + 60, 4 * 3600 + 60, 60]


def test_days_of_use_with_no_long_break_are_split_at_the_longest(save, tmp_path):
    for hours in (0, 4, 8, 12, 16.5, 20, 24, 28):
        add_part(save, START + timedelta(hours=hours), 1)
    assert read_recording(tmp_path / "card", night=1).duration_s == 12 * 3600 + 60


def test_a_date_with_a_nap_means_the_night(save, tmp_path):
    add_part(save, START.replace(hour=14), 1)
    add_part(save, START.replace(hour=22), 2)
    assert read_recording(tmp_path / "card", night=START.date()).duration_s == 120


def table(label, values):
    return f"time [s],{label}\n" + "".join(f"{row / 10},{value}\n" for row, value in enumerate(values))


CHANNEL_FILES = {
    "edf": {"Quenby flow.edf": edf(signal()), "Quenby oxi.edf": edf(spo2(), records=8, start=START + timedelta(0, 2))},
    "domino": {"Quenby 1.txt": domino("Flow", 32, range(320)), "Quenby 2.txt": domino("SPO2", 4, [95] * 32, late_s=2)},
    "csv": {"Quenby 1.csv": table("Flow", range(100)), "2.csv": table("SpO2", ["NaN"] * 20 + [95] * 80), "a.txt": "Hi"},
}


@pytest.mark.parametrize("kind", CHANNEL_FILES)
@pytest.mark.parametrize("packed", [True, False])
def test_a_file_for_each_channel_makes_one_recording(save, tmp_path, kind, packed):
    members = {f"export/{name}": content for name, content in CHANNEL_FILES[kind].items()}
    for name, content in members.items():
        save(content, name)
    recording = read_recording(save(zipped(members), "night.zip") if packed else tmp_path / "export")
    oximeter = recording.by_role("spo2")
    assert (set(roles(recording)), recording.duration_s) == ({"flow", "spo2"}, 10)
    assert np.isnan(oximeter.read()).sum() == 2 * oximeter.rate_hz
    assert not any(secret in repr(recording) for secret in SECRETS)


@pytest.mark.parametrize("kind", ["domino", "csv", "edf"])
def test_a_zip_in_a_folder_is_opened_where_it_holds_the_breathing(save, tmp_path, kind):
    (flow_name, flow), (name, oximetry), *_ = CHANNEL_FILES[kind].items()
    save(zipped({flow_name: flow}), "export/Flow.zip")
    assert set(roles(read_recording(tmp_path / "export"))) == {"flow"}
    save(oximetry, f"export/{name}")
    assert set(roles(read_recording(tmp_path / "export"))) == {"flow", "spo2"}


def test_a_zip_in_a_folder_that_is_not_opened_is_named(save, tmp_path):
    save(b"PK\3\4 cut short", "export/Belts.zip")
    for name, content in (("notes.txt", "Hi"), ("oxi.edf", edf(spo2()))):
        save(content, f"export/{name}")
        with pytest.raises(InputError, match=r"Unpack Belts\.zip"):
            read_recording(tmp_path / "export")
    save(edf(signal()), "export/flow.edf")
    assert warned(read_recording(tmp_path / "export").warnings, "Unpack Belts.zip")


def test_of_a_folder_s_nights_one_must_be_chosen(save, tmp_path):
    save(edf(signal(), records=20, start=NEXT_DAY), "nights/a.edf")
    save(gzip.compress(edf(signal())), "nights/b.edf.gz")
    with pytest.raises(InputError, match=r"2 nights: 1 \(b.edf.gz, 2021-02-03.*2 \(a.edf, 2021-02-04.*--night 1"):
        read_recording(tmp_path / "nights")
    assert [read_recording(tmp_path / "nights", night=night).duration_s for night in (1, "2021-02-04")] == [10, 20]
    with pytest.raises(InputError, match="fits no night"):
        read_recording(tmp_path / "nights/a.edf", night=2)


def test_domino_exports_of_two_nights_are_not_run_together(save, tmp_path):
    for day, count in (("01", 64), ("02", 96)):
        save(domino("Flow", 32, range(count), f"{day}-02-2020 23:59:58", "{2}"), f"export/Flow {day}.txt")
    assert read_recording(tmp_path / "export", night="2020-02-02").duration_s == 3


def test_a_shorter_recording_of_an_archive_can_be_chosen(save):
    path = save(zipped({"a.edf": edf(signal()), "b.edf": edf(signal(), records=20, start=NEXT_DAY)}), "night.mmrx")
    assert warned(read_recording(path).warnings, "--night 1")
    assert read_recording(path, night=1).duration_s == 10


@pytest.mark.parametrize(
    ("name", "maker"),
    {
        "P-Series/P01/p0/00000001.005": "Philips",
        "0001/20240304/signal_1.wmedf": "Löwenstein",
        "FPHCARE/ICON/1/SUM0001.FPH": "Fisher & Paykel",
        "study/Flow.ndf": "Noxturnal",
        "STR.edf": "DATALOG",
    }.items(),
)
def test_what_is_known_but_not_read_is_named_as_a_file_a_folder_and_an_archive(save, tmp_path, name, maker):
    content = edf(signal("AHI")) if name == "STR.edf" else b"\0\1\2"
    for source in (save(content, f"card/{name}"), tmp_path / "card", save(zipped({name: content}), "card.zip")):
        with pytest.raises(InputError, match=rf"(?=.*{maker}).*not read"):
            read_recording(source)
