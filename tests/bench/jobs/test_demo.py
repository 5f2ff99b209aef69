import re
from importlib.resources import files

import pandas as pd
import yaml
from click.testing import CliRunner

from bench.cli import cli
from bench.jobs.demo import NIGHT


def test_the_demo_ends_in_a_comparison_and_its_page_leads_to_the_rest(tmp_path, monkeypatch):
    # The demo scores and plans its whole night, however little of it is played.
    scenario = yaml.safe_load((files("scenarios") / f"{NIGHT}.yaml").read_bytes())
    scenario["night"]["phases"] = [{"minutes": 21}]
    (tmp_path / "short.yaml").write_text(yaml.safe_dump(scenario))
    monkeypatch.setattr("bench.jobs.demo.NIGHT", str(tmp_path / "short.yaml"))
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(cli, ["demo", "--max-duration", "1200"], catch_exceptions=False)
    assert result.exit_code == 0
    assert "models of published descriptions" in result.stdout
    links = set(re.findall(r'href="([\w/]+\.html)"', (tmp_path / "demo" / "report.html").read_text(encoding="utf-8")))
    assert len(links) == 5 and all((tmp_path / "demo" / link).is_file() for link in links)
    runs = pd.read_csv(tmp_path / "demo" / "comparison" / "comparison.csv")
    assert set(runs["patient"]) == {"reacting"}
    assert set(runs["device"]) == {"resmed-like", "philips-like", "devilbiss-like"}
    assert CliRunner().invoke(cli, ["demo"]).exit_code == 2
