import pytest


@pytest.fixture
def without_reports(monkeypatch):
    """Most of a short replay's time goes into its page. Tests of the rig that do not read it get an empty one."""
    monkeypatch.setattr("bench.jobs.replay.write_run_report", lambda _run, _outcomes, path: path.touch())
