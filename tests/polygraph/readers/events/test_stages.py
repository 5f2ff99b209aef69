"""Hypnograms as programs write them. Each has six epochs from 22:30: two awake, then N1, N2, N3 and REM."""

import json
from datetime import datetime

import pytest

from polygraph.errors import InputError
from polygraph.readers import read_stages
from tests.polygraph.readers.events.lists import annotations, workbook
from tests.polygraph.readers.files import edf, night, warned

EXPECTED = [[0, 60, "wake"], [60, 30, "n1"], [90, 30, "n2"], [120, 30, "n3"], [150, 30, "rem"]]
NIGHT, AASM = night(180), "W W N1 N2 N3 R"


def rows(form, names=AASM, head=""):
    """``form`` takes a row's name, epoch, onset in seconds and time of day."""
    names = names.split("," if "," in names else " ")
    clock = [f"22:{30 + at // 2}:{at % 2 * 30:02}" for at in range(len(names))]
    lines = (form.format(name=name, epoch=at + 1, s=30 * at, clock=clock[at]) for at, name in enumerate(names))
    return head + "".join(f"{line}\n" for line in lines)


DOMINO = "Signal ID: SchlafProfil\\profil\nStart Time: 03.02.2021 22:30:00\nSignal Type: Discret\nRate: 30 s\n\n"
LAYOUTS = {
    "ours": "onset_s,duration_s,stage\n" + "".join(f"{a},{b},{c}\n" for a, b, c in EXPECTED),
    "one stage a line": rows("{name}"),
    "one stage a line, headed": rows("{name}", "Wake,wake,NREM1,Stage 2,SWS,REM", "Hypnogram\n"),
    "numbers beside R": rows("{name}", "W W 1 2 4 R"),
    "one line": AASM.replace(" ", ","),
    "epochs": rows("{epoch},{name}", head="Epoch,Stage\n"),
    "epochs without headings": rows("{epoch}\t{name}"),
    "epochs and times": rows("{epoch};{clock};{name}", head="Epoche;Uhrzeit;Stadium\n"),
    "seconds without headings": rows("{s} {name}"),
    "changes only": "Time,Stage\n22:30:00,W\n22:31:00,N1\n22:31:30,N2\n22:32:00,N3\n22:32:30,R\n",
    "lengths only": "Stage,Duration\nW,60\nN1,30\nN2,30\nN3,30\nR,30\n",
    "RemLogic": rows(
        "W\t{clock}\tSLEEP-{name}\t30\nW\t{clock}\tHYPOPNEA\t12",
        "S0 S0 S1 S2 S4 REM",
        "RemLogic Event Export\nEvents Included:\nSLEEP-S0\n\nSleep Stage\tTime [hh:mm:ss]\tEvent\tDuration[s]\n",
    ),
    "Natus": rows("{clock}.00\tStage - {name}\n{clock}.50\tPLM - Dur: 2.1 sec. - Isolated"),
    "Noxturnal": rows("{clock},{name},30", "Éveil Éveil N1 N2 N3 REM", "Heure de début,Événement,Durée\n[],[],[s]\n"),
    "Polyman": rows("03.02.21, {s}, 30, Sleep stage {name}", head="Date, Recording onset, Duration, Annotation\n"),
    "BIDS": rows("{s}\t30\tsleep_{name}", "wake wake N1 N2 N3 REM", "onset\tduration\ttrial_type\n"),
    "luna": rows("{name}\t.\t.\t{s}\t...\t.", head="class\tinstance\tchannel\tstart\tstop\tmeta\n"),
    "luna's epochs": rows("{name}\t.\t.\te:{epoch}\t.\t.", head="class\tinstance\tchannel\tstart\tstop\tmeta\n"),
    "epochs among other numbers": rows("{epoch},{name},97,60"),
    "DOMINO": rows("{clock},000; {name}", "Wach,Wach,Stadium 1,Stadium 2,Stadium 3,Rem", DOMINO),
    "EDF+": edf(records=1, record_s=0, notes=[(30 * at, 30, f"Sleep stage {n}") for at, n in enumerate("WW124R")]),
    "NSRR": rows(
        "<ScoredEvent><EventConcept>{name}</EventConcept><Start>{s}</Start><Duration>30</Duration></ScoredEvent>",
        "Wake|0,Wake|0,Stage 1 sleep|1,Stage 2 sleep|2,Stage 4 sleep|4,REM sleep|5",
        "<ScoredEvents>",
    )
    + "</ScoredEvents>",
    "Compumedics": rows("<SleepStage>{name}</SleepStage>", "0 0 1 2 3 5", "<SleepStages>") + "</SleepStages>",
    "Philips": rows('<Stage Type="{name}" Start="{s}"/>', "Wake Wake NonREM1 NonREM2 NonREM3 REM", "<UserStaging>")
    + "</UserStaging>",
    "JSON": json.dumps(AASM.split()),
    "JSON, nested": json.dumps(
        [[{"start": 30 * at, "stage": n, "channels": []} for at, n in enumerate(AASM.split())], []]
    ),
    "JSON, in columns": json.dumps({"night": {"onset": [0, 60, 90, 120, 150], "stage": AASM.split()[1:]}}),
    "rdann": rows('[{clock}.000 03/02/2021] {s:8}     "    0    0    0\t{name}', "W,W L,1,2 OA,4,R H"),
    "rdann -x": rows('{s:9.3f} 0.00000 0.0000000     "    0    0    0\t{name}', "W W 1 2 4 R"),
    "Visbrain": "*Duration_sec\t180\n*Datafile\ta.edf\nWake\t60\nN1\t90\nN2\t120\nN3\t150\nREM\t180\n",
    "one line with spaces": AASM,
    "letters and numbers by epoch": rows("{epoch} {name}", "W W 1 2 4 R"),
    "a mark that is also a stage's letter": rows("{epoch}\t{name}", "W,W\tR,N1,N2,N3\tB,R"),
    "month names": rows("{clock} Feb 03 2021,{name}"),
    "WFDB": annotations(*((30 * at, note) for at, note in enumerate(["W", "W L", "1", "2 OA", "4", "R H"]))),
    "a workbook": workbook([["Epoch", "Stage", "Events"], *([at + 1, n, "OA"] for at, n in enumerate(AASM.split()))]),
}


@pytest.mark.parametrize("kind", LAYOUTS)
def test_every_layout_gives_the_same_stages(save, kind):
    stages = read_stages(save(LAYOUTS[kind], "stages.json" if kind == "JSON" else "stages"), NIGHT)
    assert list(stages) == ["onset_s", "duration_s", "stage"]
    assert (stages.to_numpy().tolist(), stages.attrs["warnings"]) == (EXPECTED, [])


@pytest.mark.parametrize(
    ("content", "name", "words"),
    [
        (rows("{name}", "0 0 1 2 3 5"), "a.txt", "5 rem"),
        (rows("{name}", "0 0 1 2 4 5"), "a.txt", "4 n3"),
        (rows("{name}", "0.0 0.0 1.0 2.0 3.0 4.0"), "a.txt", "4 rem"),
        (rows("{name}.000e+00", "0 0 1 2 3 4"), "a.txt", "4 rem"),
        (rows("{name}\t0", "0 0 1 2 3 5"), "a.txt", "5 rem"),
        (rows("{name}", "W W 1 2 4 5"), "a.txt", "4 n3"),
        (rows("{name}", "0 0 2 3 5 1"), "ucddb002_stage.txt", "1 rem"),
        (rows("{epoch},{name}", "0 0 1 2 3 5"), "a.csv", "5 rem"),
        (rows("{s}\t30\t{name}", "0 0 1 2 3 4", "onset\tduration\tvalue\n"), "a.tsv", "4 rem"),
    ],
)
def test_numbered_stages_are_read_and_the_reading_is_told(save, content, name, words):
    stages = read_stages(save(content, name), NIGHT)
    assert stages.to_numpy().tolist() == EXPECTED and warned(stages.attrs["warnings"], words)


def test_the_course_of_a_night_shows_an_unusual_numbering(save):
    cycles = "\n".join("0234543132" * 6)
    stages = read_stages(save(cycles, "a.txt"), night(1800))
    assert stages["stage"].tolist()[:6] == ["wake", "n1", "n2", "n3", "n2", "rem"]


def test_epochs_of_another_length_are_known_by_spanning_the_recording(save):
    stages = read_stages(save("W\n" * 30 + "N2\n" * 60, "a.txt"), night(1800))
    assert stages.to_numpy().tolist() == [[0, 600, "wake"], [600, 1200, "n2"]]
    assert warned(stages.attrs["warnings"], "20 s")


def test_time_without_a_known_stage_is_unscored_and_told(save):
    stages = read_stages(save("W\nN2\n?\nN9x\nN2\nN2\n", "a.txt"), night(600))
    assert stages["stage"].tolist() == ["wake", "n2", "unscored", "n2", "unscored"]
    assert warned(stages.attrs["warnings"], "1 row was passed over") and warned(stages.attrs["warnings"], "8 min")


def test_a_hypnogram_that_is_too_long_is_told(save):
    assert warned(read_stages(save("N2\n" * 27, "a.txt"), NIGHT).attrs["warnings"], "outside the recording")


def test_arousals_and_positions_come_with_the_stages(save):
    marks = "40,4,Arousal (ASDA)\n50,9,RERA\n60,2,Limb movement with arousal\n0,,Supine\n100,,POSITION-LEFT\n"
    stages = read_stages(save(rows("{s},30,{name}", head="Start,Duration,Event\n") + marks, "a.csv"), NIGHT)
    assert stages.to_numpy().tolist() == EXPECTED
    assert stages.attrs == {"arousals": [(40, 4)], "positions": [(0, 100, "supine"), (100, 80, "side")], "warnings": []}


def test_a_domino_folder_gives_its_hypnogram_and_its_arousals(save):
    save("Signal ID: Arousal\nSignal Type: Impuls\n\n22:31:40,000-22:31:45,000; 5;Arousal\n", "export/Arousals.txt")
    save(rows("{clock},000; {name}", "1 1 0 1 1 1", DOMINO), "export/Reliability.txt")
    stages = read_stages(save(LAYOUTS["DOMINO"], "export/Sleep profile.txt").parent, NIGHT)
    assert stages.to_numpy().tolist() == EXPECTED and stages.attrs["arousals"] == [(100, 5)]


def test_the_public_hypnograms_hold_their_known_epochs(shared_data):
    nox = read_stages(shared_data / "nox-a1/events-french.csv", night(25_500, datetime(2018, 7, 25, 23, 45)))
    epochs = (nox.groupby("stage")["duration_s"].sum() / 30).to_dict()
    assert epochs == {"wake": 169, "n1": 38, "n2": 354, "n3": 141, "rem": 146, "unscored": 2}
    assert len(nox.attrs["arousals"]) == 76


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("onset_s,duration_s,type\n10,12,apnea\n", "not a hypnogram"),
        ("onset_s,duration_s,type,stage\n10,12,apnea,n2\n90,12,apnea,rem\n", "not a hypnogram"),
        ("W\nW\nW\n", "no sleep within"),
        ("onset,duration,stage\n9000,30,N2\n", "no sleep within"),
        ("10\n11\n12\n13\n", "numbers are not known"),
        ("Time,Stage\n22:30:00,W\n22:61:00,N1\n22:32:00,N1\n", "line 3: .* is not a time"),
    ],
)
def test_what_is_no_hypnogram_of_this_night_is_refused(save, content, words):
    with pytest.raises(InputError, match=f"staged: .*{words}"):
        read_stages(save(content, "staged"), NIGHT)


def test_a_missing_epoch_is_unscored_and_so_is_the_time_after_the_last(save):
    text = "Epoch,Stage\n" + "".join(f"{epoch},N2\n" for epoch in range(1, 12) if epoch != 4)
    stages = read_stages(save(text, "a.csv"), night(600))
    assert stages.to_numpy().tolist() == [[0, 90, "n2"], [90, 30, "unscored"], [120, 210, "n2"], [330, 270, "unscored"]]
