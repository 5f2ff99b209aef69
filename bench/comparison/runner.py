"""Plays trials on the twin: each night is scored once, planned once for each swept value and draw, and sent out.

Where there are synthetic nights enough to keep every worker busy, the workers make them too.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

from joblib import cpu_count

from bench.comparison.isolation import DeviceCrashError, isolated
from bench.comparison.messages import Said, said_once
from bench.comparison.nights import Night
from bench.comparison.planner import Planner, Schedules
from bench.comparison.result import Entry, Result
from bench.comparison.store import Store
from bench.comparison.titration import effective_pressure, for_workers
from bench.comparison.trials import Trial, Trials
from bench.comparison.workers import count_workers, spread
from bench.preparing.playing import play_on_twin
from hardware.errors import RigError, SetupError
from hardware.rigfile import RigFile
from polygraph.errors import InputError
from polygraph.schedule import Schedule

Progress = Callable[[int, int], None]

# Where the cores are not given, each must have this many hours to play, or starting it costs more than it saves.
_HOURS_A_CORE = 10
# Each takes some 400 MB, so more are used only when asked for.
_MOST_CORES = 8


class _Task(NamedTuple):
    """One run with its schedule, or all runs of a night that the worker makes for itself."""

    trials: list[Trial]
    schedule: Schedule | None
    planner: Planner
    comparison: str


class _Answer(NamedTuple):
    """``crashes`` says of each device that ended its process how it did so."""

    results: dict[str, Result]
    failures: list[Said]
    crashes: dict[str, str]


class Runner:
    """Makes the runs that ``store`` lacks, or all ``again``. With no ``jobs``, it uses the cores that pay off."""

    def __init__(
        self,
        trials: Trials,
        store: Store,
        jobs: int | None,
        scheduler: str | None,
        progress: Progress | None,
        again: bool,
    ) -> None:
        self._planner, self._comparison, self._store, self._again = trials.planner, trials.comparison, store, again
        self._jobs, self._scheduler, self._progress = jobs, scheduler, progress or (lambda done, total: None)
        self._crashes = {device.name: device.crash for device in trials.devices if device.crash}
        self._results: dict[str, Result] = {}
        self._failures: list[Said] = []
        self._scored: tuple[Night, Schedules] | None = None
        self.asked: list[Trial] = []

    def run(self, trials: list[Trial]) -> None:
        self.asked += trials
        if not self._again:
            self._results |= {trial.key: result for trial in trials if (result := self._store.load(trial.key))}
        wanted = [trial for trial in trials if trial.key not in self._results]
        self._progress(len(self._results), len(self.asked))
        if self._jobs is None and self._scheduler is None and wanted:
            self._jobs = self._useful_cores(wanted)
        tasks = self._tasks(wanted, self._workers_make_nights(wanted))
        for answer in spread(_work, tasks, jobs=self._jobs or 1, scheduler=self._scheduler):
            self._failures += answer.failures
            self._crashes = answer.crashes | self._crashes
            for key, result in answer.results.items():
                self._store.save(key, result)
            for key, result in answer.results.items():
                self._results[key] = result
                self._progress(len(self._results), len(self.asked))

    def entries(self) -> list[Entry]:
        """Return the results so far. A device that crashed has none, however far it had come by then."""
        done = [(trial, self._results[trial.key]) for trial in self.asked if trial.key in self._results]
        effective = {(t.night.label, t.swept): found.effective_pressure_cmh2o for t, found in done if not t.device}
        first_seed, entries = self._planner.experiment.seed, []
        for trial, result in done:
            if trial.device and not self._crashed(trial):
                label, yardstick = trial.night.label, effective.get((trial.night.label, trial.swept))
                judged = result if trial.draw else result.against(yardstick)
                entries.append(Entry(label, trial.device.name, trial.seed - first_seed, judged, trial.draw))
        return entries

    def failures(self) -> list[str]:
        crashes = [f"{name}: {how}. It is left out of the comparison." for name, how in self._crashes.items()]
        return [*crashes, *said_once(sorted(self._failures))]

    def _crashed(self, trial: Trial) -> bool:
        return trial.device is not None and trial.device.name in self._crashes

    def _schedules(self, night: Night) -> Schedules:
        """Keep the last night that was scored: a check may come back to it."""
        if self._scored is None or self._scored[0] is not night:
            self._scored = None  # so that only one night is in memory
            self._scored = night, self._planner.schedules(night)
        return self._scored[1]

    def _useful_cores(self, wanted: list[Trial]) -> int:
        try:
            hours = self._schedules(wanted[0].night)(wanted[0].swept).duration_s / 3600
        except Exception:  # it fails again among the other nights, which are taken to be whole
            hours = 8
        return max(1, min(cpu_count(), _MOST_CORES, len(wanted), int(hours * len(wanted) / _HOURS_A_CORE)))

    def _workers_make_nights(self, wanted: list[Trial]) -> bool:
        """Too few portable nights would leave some workers idle, so those are made here."""
        portable = {trial.night.label for trial in wanted if trial.night.portable}
        if not portable or (self._jobs == 1 and self._scheduler is None):
            return False
        return len(portable) >= count_workers(self._jobs or 1, self._scheduler)

    def _tasks(self, wanted: list[Trial], whole_nights: bool) -> Iterator[_Task]:
        for _, of_night in groupby(wanted, lambda trial: trial.night.label):
            trials = [trial for trial in of_night if not self._crashed(trial)]
            if trials and whole_nights and trials[0].night.portable:
                self._planner = self._planner.calibrated()
                yield _Task(trials, None, self._planner, self._comparison)
            elif trials:
                for trial, schedule in _planned(trials, self._schedules, self._failures):
                    if not self._crashed(trial):
                        yield _Task([trial], schedule, self._planner, self._comparison)


def _planned(
    trials: list[Trial], schedules: Callable[[Night], Schedules], failures: list[Said]
) -> Iterator[tuple[Trial, Schedule]]:
    """Yield a night's runs with their schedules, as far as it can be planned."""
    night = trials[0].night
    try:
        plan = schedules(night)
        for (swept, draw), of_schedule in groupby(trials, lambda trial: (trial.swept, trial.draw)):
            schedule = for_workers(plan(swept, draw))
            yield from ((trial, schedule) for trial in of_schedule)
    except Exception as error:  # whatever is wrong with one night, the others go on
        failures.append(night.failure(_reason(error)))


def _work(task: _Task) -> _Answer:
    """Make a task's runs, wherever the worker is."""
    answer, rig_file = _Answer({}, [], {}), task.planner.rig_file
    ready: Iterable[tuple[Trial, Schedule]]
    if task.schedule is None:
        ready = _planned(task.trials, task.planner.schedules, answer.failures)
    else:
        ready = [(task.trials[0], task.schedule)]
    for trial, schedule in ready:
        name = trial.device.name if trial.device else "titration"
        if name in answer.crashes:
            continue
        try:
            if trial.device and trial.device.isolated:
                answer.results[trial.key] = isolated(task.comparison, _play, trial, schedule, rig_file)
            else:
                answer.results[trial.key] = _play(trial, schedule, rig_file)
        except DeviceCrashError as error:
            answer.crashes[name] = f"on {trial.night.label}, {error}"
        except Exception as error:
            answer.failures.append(Said(trial.night.label, f"{name}: {_reason(error)}"))
    return answer


def _play(trial: Trial, schedule: Schedule, rig_file: RigFile) -> Result:
    """Make one run. Its log is dropped: the same seed gives it again."""
    if trial.device is None:
        return Result.of_titration(schedule, effective_pressure(schedule, rig_file, trial.seed))
    result = Result.of(play_on_twin(schedule, rig_file, trial.device.spec, trial.seed))
    return result if trial.night.keeps_curves and not trial.draw else result.without_curves()


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, InputError | SetupError | RigError | OSError) else repr(error)
