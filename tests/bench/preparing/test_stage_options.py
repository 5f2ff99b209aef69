import pytest

from bench.preparing.stage_options import StageOptions
from polygraph.errors import InputError
from tests.polygraph.readers.files import night


@pytest.fixture
def path(tmp_path):
    (file := tmp_path / "a.txt").write_text("7\n3\n3\n")
    return file


@pytest.mark.parametrize(
    ("codes", "start"),
    [("7=W,3=R", "60"), ("7 = wake; 3 = REM", "22:31"), ("7=W 3=R", "10:31:00 PM"), ({7: "W", 3: "R"}, 60.0)],
)
def test_the_options_are_taken_as_people_type_them(path, codes, start):
    stages = StageOptions(path, codes, 20, start).read(night(120))
    assert stages.to_numpy().tolist() == [[0, 60, "unscored"], [60, 20, "wake"], [80, 40, "rem"]]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"codes": "7"}, "--stage-codes: .* pairs"),
        ({"codes": "7=W,7=R"}, "7 is given twice"),
        ({"codes": "7=nap"}, "'nap' is not a stage"),
        ({"epoch_s": 0}, "--epoch: should be above 0"),
        ({"start": "nan"}, "--stages-start: .* should be seconds"),
        ({"start": "23:00"}, "1800 s lies outside"),
        ({"path": None, "epoch_s": 30}, "--epoch describes a hypnogram"),
    ],
)
def test_a_wrong_option_is_refused_by_name(path, options, words):
    with pytest.raises(InputError, match=words):
        StageOptions(**{"path": path} | options).read(night(120))


def test_the_key_of_a_stored_result_follows_a_legend_beside_the_file(path):
    before = StageOptions(path).key()
    path.with_suffix(".json").write_text('{"7": "Wake", "3": "N2"}')
    assert StageOptions(path).key() != before
