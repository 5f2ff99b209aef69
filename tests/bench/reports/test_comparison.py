import pytest

from bench.cli.compare import show_comparison
from bench.reports.comparison import pressure_curves, write_comparison_report
from hardware.devices.registry import MODEL_NOTICE
from tests.bench.comparison.made_up import compared, figures
from tests.bench.reports.inputs import comparison_of, text_of


@pytest.fixture
def said(tmp_path):
    def write(devices, **options):
        write_comparison_report(comparison_of(devices, **options), tmp_path / "page.html")
        return text_of(tmp_path / "page.html")

    return write


def test_best_device_leads_with_its_paired_interval(said):
    text = said({"weak": (12, 6), "strong": (2, 9)})
    assert "strong did best" in text
    assert "1 strong 11.0 2.0 9.0 2 weak 18.1 12.1 6.0" in text
    assert "weak +7.1 (+5.8 to +8.4) strong treats better (2.0 against 12.1 events/h), and weak uses 3.0 cmH₂O" in text


def test_devices_that_cannot_be_told_apart_share_a_rank(said):
    text = said({"one": (3.0, 9.0), "other": (3.2, 9.1)})
    assert "one and other cannot be told apart" in text
    assert "1 one 12.0" in text and "1 other 12.3" in text


def test_single_runs_get_no_interval(said):
    assert "weak +7.0 strong treats better" in said({"weak": (12, 6), "strong": (2, 9)}, seeds=1)


def test_sweep_shows_each_closing_pressures_ranks(said):
    text = said({"weak": (12, 6), "strong": (2, 9)}, closing=(6, 9), seeds=1)
    assert "The ranking holds across" in text
    assert "6 cmH₂O 9 cmH₂O strong 1 (11.0) 1 (11.0) weak 2 (18.0) 2 (18.0)" in text


def test_one_real_device_and_a_night_that_failed_are_both_named(said):
    text = said({"AirSense 10": (2, 9)}, rig="hardware", failures=["bad.edf: not a recording"])
    assert "AirSense 10 is the only device" in text
    assert "Not done: bad.edf: not a recording" in text
    assert "Rig hardware" in text
    assert MODEL_NOTICE not in text


def test_twelve_devices_fit_the_page_and_the_terminal_lists_no_pairs(tmp_path, visit, capsys):
    others = dict.fromkeys(["arousal_index", "hypoxic_burden", "leak_p95_lpm", "pressure_rise_cmh2o_per_h"], 10.0)
    devices = {
        f"resmed-like:min={n},max=20,mode=soft": lambda night, traits, n=n: figures(9 / n + night, 4 + n, **others)
        for n in range(1, 13)
    }
    comparison = compared(devices, nights=2, draws=4, against=next(iter(devices)))
    write_comparison_report(comparison, tmp_path / "page.html")
    page = visit(tmp_path / "page.html")
    assert page.locator("h1").bounding_box()["height"] < 60
    assert page.locator(".scroll").evaluate_all("all => all.every(e => e.scrollWidth <= e.clientWidth + 1)")
    assert "All rises (cmH₂O/h) 95th percentile leak (L/min)" in text_of(tmp_path / "page.html")
    show_comparison(compared(devices))
    assert len(capsys.readouterr().out.splitlines()) < 20


def test_curves_at_the_middle_closing_pressure_come_first_and_hold_every_device():
    devices = {f"device {index}": (index, 5 + index) for index in range(9)}
    curves = pressure_curves(comparison_of(devices, nights=("a", "b"), closing=(6, 9, 12), seeds=1))
    assert [shown.title for shown in curves[:2]] == [f"{night}, closing pressure 9 cmH₂O" for night in "ab"]
    traces = [trace for lane in curves[0].viewer.lanes for trace in lane.traces]
    assert [trace.values[-1] for trace in traces] == list(range(5, 14))
    assert len({(trace.colour, trace.dashed) for trace in traces}) == 9
