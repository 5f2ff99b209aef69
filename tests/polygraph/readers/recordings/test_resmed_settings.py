import gzip
from datetime import date, datetime

import pytest

from polygraph.errors import InputError
from polygraph.readers.recordings.nights import noon_to_noon_day
from polygraph.readers.recordings.resmed_settings import CardSettings, read_settings, settings_files
from tests.bench.measures.card.cards import write_settings

DAY, NEXT = date(2024, 3, 1), date(2024, 3, 2)
TEN = {"S.AS.MinPress": 7, "S.AS.MaxPress": 15, "S.AS.StartPress": 5, "S.RampTime": 20, "S.C.Press": 9}
ELEVEN = {label.replace("AS", "A"): value for label, value in TEN.items()}
HER = {"S.AFH.MinPress": 6, "S.AFH.MaxPress": 12}


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        (TEN | {"Mode": 1, "S.RampEnable": 1}, ("auto", 7, 15, None, 20, 5)),
        (TEN | {"Mode": 0, "S.RampEnable": 2}, ("fixed", 7, 15, 9, "auto", None)),
        (TEN | HER | {"Mode": 11, "S.RampEnable": 0}, ("her", 6, 12, None, 0, None)),
        (TEN | {"Mode": 11}, ("her", 7, 15, None, 0, 5)),
        (ELEVEN | {"Mode": 2}, ("her", 7, 15, None, 0, 5)),
        (TEN | HER | {"Mode": 1}, ("auto", 7, 15, None, 0, 5)),
        (TEN | {"Mode": 6}, ("other", 7, 15, None, 0, 5)),
        (ELEVEN | {"Mode": 1, "S.RampEnable": 1}, ("auto", 7, 15, None, 0, 5)),
        (ELEVEN | {"Mode": 3, "S.RampEnable": 2}, ("fixed", 7, 15, 9, 20, None)),
        (ELEVEN | HER | {"Mode": 2, "S.RampEnable": 3}, ("her", 6, 12, None, "auto", None)),
    ],
)
def test_each_series_has_its_own_labels_and_codes(tmp_path, stored, expected):
    assert read_settings([write_settings(tmp_path, {DAY: stored})], DAY) == CardSettings(DAY, *expected)


def test_a_day_with_no_settings_takes_those_before_it_and_never_later_ones(tmp_path):
    path = write_settings(tmp_path, {DAY: TEN | {"Mode": 1}, NEXT: {}, date(2024, 3, 3): TEN | {"Mode": 0}})
    assert (read_settings([path], NEXT).day, read_settings([path], NEXT).mode) == (DAY, "auto")
    with pytest.raises(InputError, match=r"STR\.edf: it holds no settings for 2024-02-29"):
        read_settings([path], date(2024, 2, 29))


def test_a_night_that_begins_after_midnight_belongs_to_the_day_before():
    assert noon_to_noon_day(datetime(2024, 3, 2, 1)) == noon_to_noon_day(datetime(2024, 3, 1, 12)) == DAY


def test_the_file_is_found_from_a_day_s_folder_but_not_from_an_unrelated_one(tmp_path):
    path = write_settings(tmp_path, {DAY: TEN})
    for folder, found in (("DATALOG/20240301", [path]), ("DATALOG/2024/20240301", [path]), ("copy", [])):
        (tmp_path / folder).mkdir(parents=True)
        assert settings_files(tmp_path / folder) == found


def test_the_backup_that_holds_the_day_is_read_whatever_the_other_files_hold(tmp_path):
    (data := tmp_path / "DATALOG/2024").mkdir(parents=True)
    (backups := tmp_path / "STR_Backup").mkdir()
    for name, day, lowest in (("20240101", date(2024, 1, 5), 5), ("20240201", DAY, 6)):
        path = write_settings(tmp_path, {day: TEN | {"Mode": 1, "S.AS.MinPress": lowest}})
        (backups / f"STR-{name}.edf.gz").write_bytes(gzip.compress(path.read_bytes()))
    (backups / "STR-20240215.edf").write_bytes(b"0   ")
    write_settings(tmp_path, {date(2024, 6, 1): TEN | {"Mode": 1}})
    days = (date(2024, 1, 5), DAY, NEXT, date(2024, 6, 1))
    assert [read_settings(settings_files(data), day).min for day in days] == [5, 6, 6, 7]


def test_a_real_card_s_limits_change_with_the_day(shared_data):
    path = shared_data / "resmed" / "as11_autoset" / "STR.edf"
    assert read_settings([path], date(2024, 10, 17)) == CardSettings(
        date(2024, 10, 17), "auto", 6.4, 20, None, "auto", 6.4
    )
    assert read_settings([path], date(2024, 11, 4)).pressure == 7.2
