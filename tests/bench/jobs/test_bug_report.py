import json
import re
import zipfile
from dataclasses import replace

import pytest
import yaml
from click.testing import CliRunner

from bench.cli import cli
from bench.files.rigs import load_rig
from bench.jobs.bug_report import play_transcripts
from bench.jobs.check import check
from bench.jobs.replay import replay_schedule
from hardware.drivers.asl_files import Model
from hardware.errors import RigError
from hardware.rigfile import RigFile
from hardware.transcripts.reading import read_transcripts
from tests.bench.jobs.test_reacting_rig import night
from tests.hardware.emulator.served import emulated

pytestmark = pytest.mark.usefixtures("without_reports")


def bug_report(*arguments):
    return CliRunner().invoke(cli, ["bug-report", *map(str, arguments)])


def test_a_failed_night_is_packed_with_nothing_of_its_patient_and_plays_back(tmp_path):
    lab = tmp_path / "Doe, Jane"
    with emulated(lab, "lung-drops@4", "mask-overpressure@8", lung={"folder": "Doe-1970"}) as emulator:
        template = emulator.folder / "vars" / "emulator.vr3"
        rows = {"spont_breath_input_file_name": "Doe.in", "spont_breath_file_directory": r"<ASLVarsDirectory>\Doe"}
        template.write_bytes(b"Doe's lung " + Model(template).patched(rows))
        emulator.rig_path.write_text(emulator.rig_path.read_text() + "# For Mrs Doe\n")
        check(emulator.rig_path, move=False)
        schedule = replace(night(), source={"name": "Doe.edf"})
        with pytest.raises(RigError, match="mask pressure"):
            replay_schedule(schedule, lab / "run", rig_file=load_rig(emulator.rig_path))
    kept = {each.name: each for each in read_transcripts(lab / "run")}
    assert kept.keys() == {"001-lung", "001-guardian", "001-chamber", "001-card"}
    assert [(each.calls > 5, *each[2:]) for each in play_transcripts(lab / "run")] == [(True, 0, None)] * 2

    assert bug_report(lab / "run", "--rig", emulator.rig_path, "--out", tmp_path / "report.zip").exit_code == 0
    with zipfile.ZipFile(tmp_path / "report.zip") as report:
        files = {name: report.read(name).decode() for name in report.namelist()}
    everything = "".join([*files, *files.values()])
    assert not re.search(f"Doe|Jane|{tmp_path.name}", everything)
    of_the_night = "".join(text for name, text in files.items() if name.startswith("run/"))
    for breath in (r"INSP_PMUS=\d", r"RATE=\d", r"AS-?[1-9]", r'"triggers_s"'):
        assert re.search(breath, "".join(each.text() for each in kept.values()))
        assert not re.search(breath, of_the_night)
    assert "the connection was closed" in of_the_night
    about = json.loads(files["report.json"])
    assert (about["run"]["status"], "mask pressure" in about["run"]["reason"]) == ("failed", True)
    assert {"apap-bench", "python", "nidaqmx"} <= about["versions"].keys()
    assert RigFile(**yaml.safe_load(files["rig.yaml"])).lung.port == emulator.ports["lung"]
    assert "<ASLVarsDirectory>\\masked" in files["template.vr3"]
    assert "chest_wall_model" in files["interactive_template.vr3"]
    played = bug_report("--play", tmp_path / "report.zip")
    assert (played.exit_code, played.output.count("calls are the same")) == (0, 4), played.output

    assert bug_report(lab / "run", "--out", tmp_path / "report.zip").exit_code == 2
    assert bug_report(lab / "run", "--out", tmp_path / "report.zip", "--force").exit_code == 0
    lung = lab / "run" / "transcripts" / "001-lung-1.jsonl"
    lung.write_text(lung.read_text().replace("wf=0", "wf=1"))
    played = bug_report("--play", lab / "run")
    assert (played.exit_code, "001-lung: differs in start" in played.output) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "give a run, or --rig"),
        (["absent"], "absent: this is not a run's folder"),
        (["--rig", "twin.yaml"], "twin.yaml: this is the twin"),
        (["--play", "twin.yaml"], "twin.yaml: this is neither"),
        (["--play", "."], "holds no transcript"),
    ],
)
def test_what_cannot_be_packed_or_played_is_named(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "twin.yaml").write_text("kind: twin\n")
    result = bug_report(*arguments)
    assert (result.exit_code, cause in result.stderr) == (2, True), result.output
    assert not (tmp_path / "bug-report.zip").exists()
