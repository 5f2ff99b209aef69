"""``compare``: rank devices on the same nights."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bench.comparison.experiment import Experiment, design
from bench.comparison.finished import compare_runs, is_run
from bench.comparison.isolation import release
from bench.comparison.planner import Planner
from bench.comparison.result import Comparison
from bench.comparison.runner import Progress, Runner
from bench.comparison.store import PRODUCTS, Store
from bench.comparison.summary import as_json, patient_traits, summarise
from bench.comparison.trials import Trials
from bench.files.output import check_free, clear, write_csv, write_json
from bench.files.rigs import load_rig
from bench.files.settings_file import build
from bench.preparing.options import PlanOptions, check_options
from bench.reports.cohort import write_cohort_report
from bench.reports.comparison import write_comparison_report
from hardware.devices.registry import device_notices, device_warnings
from polygraph.errors import InputError


def compare(
    sources: Sequence[str | Path],
    out: str | Path,
    *,
    devices: Sequence[str] = (),
    seeds: int | None = None,
    seed: int | None = None,
    closing_pressures_cmh2o: Sequence[float] = (),
    pcrits_cmh2o: Sequence[float] = (),
    patients: int | None = None,
    max_duration_s: float | None = None,
    rig: str | Path | None = None,
    options: PlanOptions | None = None,
    jobs: int | None = 1,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
    draws: int | None = None,
    against: str | None = None,
    margins: Mapping[str, float] | None = None,
) -> Comparison:
    """Write ``comparison.csv``, ``comparison.json`` and ``report.html`` into the folder ``out``.

    Every device meets every source (a recording, scenario or schedule) on the twin, with ``seeds`` seeds that count up
    from ``seed``: the reacting patient at each of ``pcrits_cmh2o``, or the recorded one at each closing pressure. A
    scenario's ``experiment`` supplies what is not given. Runs spread over ``jobs`` cores (None takes as many as are
    of use), or the Dask cluster at ``scheduler``; those that ``out`` holds already are not made again, unless
    ``force``. ``progress`` is called with the number of runs done and the total.

    Each reacting night is also played as ``draws`` plausible patients, whose runs go to ``draws.csv``. By default there
    are four in a small comparison, and none in a large one.

    Each device is tested for equivalence to the device ``against``. ``margins`` sets the margin of a figure by its key.

    An experiment that draws a cohort also writes ``cohort.csv``, and ``patients`` replaces the cohort's size.

    Without ``devices``, the sources may be finished runs instead.
    """
    sources = [sources] if isinstance(sources, str | Path) else sources
    folder, options = Path(out), options or PlanOptions()
    if is_run(folder):
        raise InputError(f"{folder}: this is a run's folder; choose another --out")
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {jobs}")
    given = {
        "devices": (devices,) if isinstance(devices, str) else tuple(devices),
        "seeds": seeds,
        "seed": seed,
        "closing_pressures_cmh2o": tuple(closing_pressures_cmh2o),
        "pcrits_cmh2o": tuple(pcrits_cmh2o),
        "patients": patients,
        "max_duration_s": max_duration_s,
        "rig": None if rig is None else str(rig),
        "draws": draws,
    }
    reference = {"against": against, "margins": dict(margins or {})}
    if not devices and any(map(is_run, sources)):
        if other := next((source for source in sources if not is_run(source)), None):
            raise InputError(f"{other}: not a run (it has no run.json), and the other sources are")
        playing = given | {"draws": draws or None}
        if any(value not in (None, ()) for value in playing.values()) or not options.are_defaults or options.patient:
            raise InputError(f"{sources[0]}: finished runs are compared as they are, without options for playing them")
        check_free(folder, PRODUCTS, force)
        asked = build(Experiment, "compare", **reference)
        comparison = compare_runs([Path(source) for source in sources], asked.against, asked.margins)
    else:
        planner = _planner(sources, given | reference, options)
        try:
            comparison = _play(planner, Store(folder), jobs, scheduler, force, progress)
        finally:
            release()
    _write(comparison, folder)
    return comparison


def _write(comparison: Comparison, folder: Path) -> None:
    clear(folder, PRODUCTS)
    write_csv(comparison.runs, folder / "comparison.csv")
    write_json(as_json(comparison), folder / "comparison.json")
    write_json(patient_traits(comparison), folder / "patient.json")
    if comparison.draws:
        write_csv(comparison.draws.runs, folder / "draws.csv")
    if comparison.cohort:
        write_csv(comparison.cohort.patients, folder / "cohort.csv")
        write_cohort_report(comparison, folder / "report.html")
    else:
        write_comparison_report(comparison, folder / "report.html")


def _planner(sources: Sequence[str | Path], given: dict, options: PlanOptions) -> Planner:
    """Put what was given together with a scenario's experiment, and refuse what does not go together."""
    if "closing_pressure_cmh2o" in options.planning:
        if given["closing_pressures_cmh2o"]:
            raise InputError("give --closing-pressure or --sweep, not both")
        planning = dict(options.planning)
        given = given | {"closing_pressures_cmh2o": (planning.pop("closing_pressure_cmh2o"),)}
        options = replace(options, planning=planning)
    if "pcrit_cmh2o" in options.traits and given["pcrits_cmh2o"]:
        raise InputError("give --pcrit or --sweep-pcrit, not both")
    experiment, holder = design(sources, **given)
    if holder is not None:
        traits = holder.patient.model_dump(exclude_none=True) | dict(options.traits)
        options = replace(options, planning={**holder.plan, **options.planning}, traits=traits)
    if experiment.cohort:
        experiment = _for_cohort(experiment, options)
    if len(experiment.sources) > 1 and (own := options.events or options.stages or options.refine):
        raise InputError(
            f"{own}: this belongs to one night, and there are {len(experiment.sources)}; plan each night with its own, "
            "and compare the schedules"
        )
    rig_file = load_rig(experiment.rig)
    if rig_file.kind != "twin":
        raise InputError(
            f"{experiment.rig}: only the twin can change devices by itself; replay one schedule against each device "
            "on this rig, and compare the runs"
        )
    return Planner(experiment, rig_file, options)


def _for_cohort(experiment: Experiment, options: PlanOptions) -> Experiment:
    """A trait that is given holds for every patient, in place of its range."""
    assert experiment.cohort is not None
    of_a_recording = {
        "--events": options.events,
        "--stages": options.stages,
        "--channel": options.channels or None,
        "--rate": options.rate_hz,
        "--night": options.night,
    }
    if flag := next((flag for flag, value in of_a_recording.items() if value is not None), None):
        raise InputError(f"{flag} belongs to a recording, and a cohort draws its own nights")
    if options.patient == "recorded":
        raise InputError("a cohort's traits are those of the reacting patient; leave out --patient recorded")
    check_options(replace(options, patient="reacting"))
    return experiment.model_copy(update={"cohort": experiment.cohort.holding(dict(options.traits))})


def _play(
    planner: Planner, store: Store, jobs: int | None, scheduler: str | None, force: bool, progress: Progress | None
) -> Comparison:
    experiment, options, trials = planner.experiment, planner.options, Trials(planner)
    listed = trials.listed()
    store.check_holds_only({trial.key for trial in listed}, force)
    runner = Runner(trials, store, jobs, scheduler, progress, again=force)
    settings = experiment.model_dump(exclude={"sources", "rig"}) | {
        "draws": len(trials.draws),
        "planning": dict(options.planning),
        "traits": dict(options.traits),
    }
    notices = [text for spec in experiment.devices for text in device_notices(spec)]
    poor_copies = {spec: texts for spec in experiment.devices if (texts := device_warnings(spec))}
    warnings = [text for texts in poor_copies.values() for text in texts]

    def compared() -> Comparison:
        entries, failures = runner.entries(), runner.failures()
        return summarise(entries, settings, failures, warnings, experiment.cohort, notices, poor_copies)

    runner.run(listed)
    comparison = compared()
    if found := comparison.draws:
        for check in found.suspects():
            runner.run(trials.of_check(check, (found.favourite, found.rival)))
            comparison = compared()
            if comparison.draws and comparison.draws.hinge:
                break
    store.keep_only({trial.key for trial in runner.asked})
    return comparison
