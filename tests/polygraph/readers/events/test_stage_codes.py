"""Numbered stages, counted epochs and the start: what is stated, the usual reading, or a refusal with its option."""

import json

import numpy as np
import pytest

from polygraph.errors import InputError
from polygraph.readers import read_stages
from tests.polygraph.readers.events.lists import workbook
from tests.polygraph.readers.events.test_stages import EXPECTED, NIGHT
from tests.polygraph.readers.files import night, warned

STAGES = np.array(["wake", "n1", "n2", "n3", "rem"])
OWN_NUMBERS = "1\n1\n3\n4\n5\n2\n"
LEVELS = {"1": "Wake", "2": "Rapid eye movement (REM) sleep", "3": "Non-REM stage 1", "4": "N2", "5": "N3 (deep)"}


def broken_sleep(seed, awakenings=0.2, through_n1=0.1):
    """Four cycles of a simulated patient who wakes all the time, and often goes straight back to N2 or REM."""
    rng, epochs = np.random.default_rng(seed), [0] * 20 + [1] * 2
    for cycle in range(4):
        for stage in [2] * 50 + [3] * (24 >> cycle) + [2] * 40 + [4] * (15 + 5 * cycle):
            if stage != 3 and rng.random() < awakenings:
                epochs += [0] * rng.integers(1, 5) + [1] * int(rng.random() < through_n1)
            epochs.append(stage)
    return np.array(epochs)


def read(save, epochs, codes=range(5), **options):
    path = save("".join(f"{codes[epoch]}\n" for epoch in epochs), "a.txt")
    stages = read_stages(path, night(30 * len(epochs)), **options)
    return np.repeat(stages["stage"], stages["duration_s"] // 30).tolist()


@pytest.mark.parametrize(("seed", "codes"), [(0, "01234"), (1, "01235"), (2, "0123R"), (3, "W1235")])
def test_broken_sleep_keeps_the_usual_numbers(save, seed, codes):
    epochs = broken_sleep(seed, awakenings=0.1 + 0.1 * seed)
    assert read(save, epochs, codes) == STAGES[epochs].tolist()


@pytest.mark.parametrize("codes", ["02341", "53214"], ids=["UCDDB", "counting down"])
def test_a_known_coding_overrules_a_usual_reading_that_is_all_but_impossible(save, codes):
    epochs = broken_sleep(0, awakenings=0.05, through_n1=0.8)
    assert read(save, epochs, codes) == STAGES[epochs].tolist()


@pytest.mark.parametrize("codes", ["12345", "13452", "42103", (0, -1, -2, -3, 1), (110, 111, 112, 113, 115), "abcde"])
def test_any_other_coding_is_refused_until_it_is_given(save, codes):
    epochs = broken_sleep(1, through_n1=0.5)
    with pytest.raises(InputError, match=r"a\.txt: .*--stage-codes"):
        read(save, epochs, codes)
    given = dict(zip(codes, ["W", "N1", "N2", "N3", "R"], strict=True))
    assert (
        read_stages(save("\n".join(str(codes[at]) for at in (0, 0, 1, 2, 3, 4)), "b.txt"), NIGHT, codes=given)
        .to_numpy()
        .tolist()
        == EXPECTED
    )


@pytest.mark.parametrize(
    "title",
    [
        "# 1=Wake, 2=REM, 3=N1, 4=N2, 5=N3",
        "% Wake=1 REM=2 N1=3 N2=4 N3=5",
        "1 - Wake\n2 - REM sleep\n3 - Stage 1\n4 - Stage 2\n5 - Stage 3\n",
        "Stage (1=W 2=R 3=N1 4=N2 5=N3)",
        "# 1 Wake 2 REM 3 N1 4 N2 5 N3",
        "# Wake (1), REM (2), N1 (3), N2 (4), N3 (5)",
        "# 1.0 -> 'W', 2.0 -> 'R', 3.0 -> 'N1', 4.0 -> 'N2', 5.0 -> 'N3'",
    ],
)
def test_a_legend_in_the_file_is_taken(save, title):
    stages = read_stages(save(f"{title}\n{OWN_NUMBERS}", "a.txt"), NIGHT)
    assert (stages.to_numpy().tolist(), stages.attrs["warnings"]) == (EXPECTED, [])


@pytest.mark.parametrize(
    ("name", "legend"),
    [
        ("sub-1/sub-1_task-a_events.json", json.dumps({"stage": {"Levels": LEVELS}})),
        ("task-a_events.json", json.dumps({code: {"Description": text} for code, text in LEVELS.items()}, indent=1)),
        ("sub-1/sub-1_task-a_events_description.txt", "time 30\nW 1\nN1 3\nN2 4\nN3 5\nREM 2\nArt -1"),
        ("sub-1/legend.csv", "code,stage\n1,W\n2,R\n3,N1\n4,N2\n5,N3\n"),
    ],
)
def test_a_legend_beside_the_file_is_taken_and_another_task_s_is_not(save, name, legend):
    save(json.dumps({"1": "N2", "2": "Wake", "3": "N1", "4": "N3", "5": "R"}), "sub-1/task-b_events.json")
    save(legend, name)
    assert read_stages(save(OWN_NUMBERS, "sub-1/sub-1_task-a_events.tsv"), NIGHT).to_numpy().tolist() == EXPECTED


def test_given_codes_go_before_a_legend_and_a_number_that_they_leave_out_is_told(save):
    path = save(f"# 1=N2, 2=Wake, 3=N1, 4=N3\n{OWN_NUMBERS}", "a.txt")
    stages = read_stages(path, NIGHT, codes={1: "W", 3: "N1", 4: "N2", 5: "N4"})
    assert stages["stage"].tolist() == ["wake", "n1", "n2", "n3", "unscored"]
    assert warned(stages.attrs["warnings"], "numbered [2]")


@pytest.mark.parametrize("epoch_s", [5, 15, 60])
def test_counted_epochs_take_the_one_length_that_spans_the_recording(save, epoch_s):
    path = save("Epoch,Stage\n" + "".join(f"{at + 1},{'W' if at < 20 else 'N2'}\n" for at in range(60)), "a.csv")
    stages = read_stages(path, night(60 * epoch_s + 4))
    assert stages["duration_s"].tolist()[:2] == [20 * epoch_s, 40 * epoch_s]
    assert warned(stages.attrs["warnings"], f"{epoch_s} s", "--epoch")


def test_a_length_that_only_nearly_spans_it_is_refused_until_it_is_given_or_stated(save):
    text = "W\n" * 30 + "N2\n" * 54
    with pytest.raises(InputError, match="--epoch 20 or --epoch 30"):
        read_stages(save(text, "a.txt"), night(1800))
    assert read_stages(save(text, "a.txt"), night(1800), epoch_s=20)["onset_s"].tolist() == [0, 600, 1680]
    assert read_stages(save(f"Epoch length: 20 s\n{text}", "a.txt"), night(1800))["onset_s"].tolist() == [0, 600, 1680]


def test_times_that_count_epochs_are_refused_until_their_length_is_given(save):
    path = save("time,stage\n" + "".join(f"{20 * at},{'W' if at % 2 else 'N2'}\n" for at in range(12)), "a.csv")
    with pytest.raises(InputError, match=r"first 240 s.*--epoch"):
        read_stages(path, night(7200))
    assert read_stages(path, night(7200), epoch_s=30)["duration_s"].tolist() == [600] * 12


@pytest.mark.parametrize(
    ("text", "start_s"),
    [
        ("N1\nN2\nN2\n", 60),
        ("onset,duration,stage\n0,30,N1\n30,60,N2\n", 60),
        ("Time,Stage\n09:00:00,N1\n09:00:30,N2\n09:01:00,N2\n", 60),
        ("Start time: 22:31:00\nN1\nN2\nN2\n", None),
        ("Start: 03-Feb-2021 22:31:00\nN1\nN2\nN2\n", None),
    ],
)
def test_a_hypnogram_begins_where_it_is_said_to(save, text, start_s):
    stages = read_stages(save(text, "a.txt"), NIGHT, start_s=start_s)
    assert stages.to_numpy().tolist() == [[0, 60, "unscored"], [60, 30, "n1"], [90, 60, "n2"], [150, 30, "unscored"]]


def test_counted_epochs_that_end_a_little_early_point_to_the_start(save):
    path = save("N2\n" * 110, "a.txt")
    assert warned(read_stages(path, night(3600)).attrs["warnings"], "5 min", "--stages-start")
    assert not read_stages(path, night(3600), start_s=300).attrs["warnings"]


def test_a_vis_file_lists_changes_of_20_s_epochs_with_marks_and_a_tally(save):
    text = "0\n1 0\n2 0 R\n4 1\n5 2 B\n7 r\n8 r C\n9 e\n0\n\n 0 1 2 3 4 r m else TOTAL\n 3 1 2 0 0 3 0 0 9\n"
    stages = read_stages(save(text, "a.vis"), NIGHT)
    assert stages.to_numpy().tolist() == [[0, 60, "wake"], [60, 20, "n1"], [80, 40, "n2"], [120, 60, "rem"]]


@pytest.mark.parametrize(
    ("text", "words"), [("0,N2\n0,R\n30,N2\n30,N2\n", "two stages"), ("0,W\n100,N2\n900,R\n", "sleep is REM")]
)
def test_a_hypnogram_unlike_any_night_is_told(save, text, words):
    assert warned(read_stages(save(f"onset,stage\n{text}", "a.csv"), night()).attrs["warnings"], words)


def test_a_4_that_lies_within_deep_sleep_is_deep_sleep_in_a_night_without_rem(save):
    epochs = [0] * 20 + [1] * 5 + ([2] * 30 + [3, 3, 3, 4, 4, 4] * 4 + [3] * 3) * 2 + ([2] * 30 + [0, 1]) * 6
    assert read(save, epochs) == STAGES[np.minimum(epochs, 3)].tolist()


def test_a_whole_night_that_would_open_in_rem_is_refused(save):
    epochs = [0] * 8 + ([1] * 3 + [2] * 40 + [3] * 10 + [2] * 20 + [1] + [4] * 15 + [1, 0, 0, 1] + [2] * 20) * 4
    assert read(save, epochs, "01235") == STAGES[epochs].tolist()
    with pytest.raises(InputError, match=r"--stage-codes: 0=wake.* 0=rem.*5=wake"):
        read(save, epochs, "51230")


def test_a_whole_night_whose_4_could_be_rem_or_deep_sleep_is_refused(save):
    epochs = [0] * 20 + [1] * 5 + [2] * 60 + [3] * 10 + [4] * 12 + ([2] * 100 + [0, 1]) * 3
    with pytest.raises(InputError, match=r"4=rem is the usual.*4=n3"):
        read(save, epochs)


def test_a_legend_is_taken_from_a_workbook_or_the_end_of_a_long_file(save):
    legend, numbers = "1=Wake, 2=REM, 3=N1, 4=N2, 5=N3", [*map(int, OWN_NUMBERS.split())]
    late = json.dumps({"stages": numbers, "notes": " " * 30_000, "legend": legend})
    for path in (save(workbook([[legend], *([number] for number in numbers)]), "a.xlsx"), save(late, "b.json")):
        assert read_stages(path, NIGHT).to_numpy().tolist() == EXPECTED


def test_a_readme_is_no_legend_since_it_may_be_about_other_files(save):
    save("In b.txt, 0=N3, 1=Wake, 2=REM, 3=N1, 4=N2.", "README.md")
    assert read_stages(save("0\n0\n1\n2\n3\n4\n", "a.txt"), NIGHT).to_numpy().tolist() == EXPECTED


def test_light_and_deep_in_a_legend_are_stages(save):
    path = save("# 0=Wake, 1=Light, 2=Deep, 3=REM\n0\n1\n2\n3\n", "a.txt")
    assert read_stages(path, night(120))["stage"].tolist() == ["wake", "nrem", "n3", "rem"]


def test_part_of_a_legend_is_refused_if_it_contradicts_the_usual_reading(save):
    assert read_stages(save("# 3=N3, 4=REM\n0\n0\n1\n2\n3\n4\n", "a.txt"), NIGHT).to_numpy().tolist() == EXPECTED
    with pytest.raises(InputError, match=r"partly understood.*--stage-codes"):
        read_stages(save("# 3=REM, 4=N3\n0\n0\n1\n2\n4\n3\n", "a.txt"), NIGHT)


def test_given_codes_reach_numbers_that_are_spelt_as_stages(save):
    path = save("".join(f"Stage {code}\n" for code in "001243"), "a.txt")
    assert read_stages(path, NIGHT, codes={3: "R", 4: "N3"}).to_numpy().tolist() == EXPECTED


def test_a_vis_file_with_an_offset_is_refused_until_its_start_is_given(save):
    path = save("60\n1 0\n4 2\n6 e\n", "a.vis")
    with pytest.raises(InputError, match=r"offset.*--stages-start"):
        read_stages(path, NIGHT)
    assert read_stages(path, NIGHT, start_s=60).to_numpy().tolist()[1:] == [[60, 60, "wake"], [120, 60, "n2"]]


def test_an_epoch_length_that_is_not_used_is_told(save):
    path = save("onset,duration,stage\n0,90,W\n90,90,N2\n", "a.csv")
    assert warned(read_stages(path, NIGHT, epoch_s=20).attrs["warnings"], "--epoch was ignored")


def test_changes_of_stage_without_their_times_are_refused(save):
    with pytest.raises(InputError, match="only changes"):
        read_stages(save("Stage,Epochs\n" + "W,2\nN2,10\n" * 20, "a.csv"), night(7200))
