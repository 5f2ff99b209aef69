import pytest

from benchmarks.common import markdown, print_table, real_nights


def test_nights_are_named_by_their_folders_and_a_folder_with_none_is_refused(tmp_path):
    assert real_nights(None) == {}
    with pytest.raises(SystemExit, match="no subfolder holds"):
        real_nights(tmp_path)
    for name in "ba":
        (tmp_path / name).mkdir()
        (tmp_path / name / "recording.mmrx").touch()
    assert list(real_nights(tmp_path).items()) == [(name, tmp_path / name / "recording.mmrx") for name in "ab"]


def test_a_table_is_the_same_returned_or_printed(capsys):
    table = "| Night | AHI |\n|---|---|\n| a | 5 |"
    assert markdown(["Night", "AHI"], [["a", 5]]) == table
    print_table(["Night", "AHI"], iter([["a", 5]]))
    assert capsys.readouterr().out == f"{table}\n\n"
