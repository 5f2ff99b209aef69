from bench.cli.compare import show_comparison
from bench.reports.cohort import write_cohort_report
from tests.bench.comparison.cohorts import cohort_of, gentle, steady
from tests.bench.reports.inputs import MARKUP, text_of


def test_a_large_cohort_says_who_suits_whom_in_a_small_page_and_a_few_lines(tmp_path, capsys):
    comparison = cohort_of(500, {"steady": steady, MARKUP: gentle}, warning="The lung reached {} mL.")
    write_cohort_report(comparison, tmp_path / "page.html")
    text, page = text_of(tmp_path / "page.html"), (tmp_path / "page.html").read_text(encoding="utf-8")
    firm = next(subgroup for subgroup in comparison.cohort.kinds if subgroup.name == "Pcrit under 0.25 cmH2O")
    assert f"Pcrit under 0.25 cmH₂O {firm.count} {MARKUP}" in text
    assert "3.1 ± 2.4 Borsini 2023" in text
    assert "1 warning patient-0001, patient-0002, patient-0003 and 497 more: The lung reached 1 to 500 mL." in text
    assert "<i id=leak>" not in page
    assert len(page) < 150_000 and text.count("patient-0") < 20
    show_comparison(comparison)
    assert len(capsys.readouterr().out.splitlines()) < 17


def test_two_patients_on_one_device_have_a_page_with_no_interval(tmp_path):
    write_cohort_report(cohort_of(2, {"steady": steady}), tmp_path / "page.html")
    text = text_of(tmp_path / "page.html")
    assert "steady is the only device" in text
    assert "Which device suits" not in text and "nan" not in text
