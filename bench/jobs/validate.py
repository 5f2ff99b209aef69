"""``validate``: compare a run's flow with the patient's."""

from pathlib import Path

from bench.files.output import write_csv, write_json
from bench.measures.agreement import Agreement, measure_agreement
from bench.reports.agreement import write_agreement_report
from hardware.playing.runlog import read_run
from polygraph.errors import InputError
from polygraph.probes.night import is_probe_night


def validate(run: str | Path, *, figures: str | None = None) -> Agreement:
    """Write ``agreement.json``, ``agreement.html`` and ``agreement_cycles.csv`` into a run's folder.

    A run that was cut short is compared as far as it got. ``figures`` is ``svg`` or ``png``, to export the paper's
    figures 6 to 10 into the folder ``figures`` as well.
    """
    if figures not in (None, "svg", "png"):
        raise InputError(f"figures are exported as svg or png, not {figures!r}")
    folder = Path(run)
    log = read_run(folder)
    if is_probe_night(log.schedule):
        raise InputError(f"{folder}: this is a night of probes, which has no recording to compare with")
    agreement = measure_agreement(log)
    write_json(agreement.figures, folder / "agreement.json")
    write_csv(agreement.cycles, folder / "agreement_cycles.csv")
    write_agreement_report(log, agreement, folder / "agreement.html")
    if figures:
        from bench.reports.figures import export_figures

        export_figures(log, agreement, folder / "figures", figures)
    return agreement
