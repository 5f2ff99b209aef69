"""``calibrate``: measure a rig's tube and regulator."""

from pathlib import Path

from bench.files.output import check_free_files
from bench.files.rigs import load_rig
from bench.preparing.calibrations import sweep_rig
from hardware.playing.player import OnProgress
from polygraph.calibration import Calibration
from polygraph.errors import InputError


def calibrate(
    out: str | Path, *, rig: str | Path | None = None, force: bool = False, progress: OnProgress | None = None
) -> Calibration:
    """Play the calibration sweep, and write the result as JSON to ``out`` and a plot of the fit beside it.

    It takes about 17 minutes on hardware, with the device on the mask fixed at 4 cmH2O.
    """
    from bench.reports.calibration import write_calibration_plot

    path = Path(out)
    if path.is_dir() or plot_path(path) == path:
        raise InputError(f"{path}: --out names the calibration's file, such as calibration.json")
    check_free_files(path, plot_path(path), force=force)
    rig_file = load_rig(rig)
    path.parent.mkdir(parents=True, exist_ok=True)
    sweep = sweep_rig(rig_file, progress)
    sweep.calibration.save(path)
    write_calibration_plot(sweep, plot_path(path))
    return sweep.calibration


def plot_path(calibration: Path) -> Path:
    return calibration.with_suffix(".png")
