"""The runs that an experiment asks for, each under a hash of all that decides its result."""

from collections.abc import Collection, Iterator
from importlib.metadata import version
from itertools import product
from typing import NamedTuple
from uuid import uuid4

from bench.comparison.contenders import Contender, contender
from bench.comparison.draws import DEFAULT_DRAWS, QUICK_RUNS, Draw, any_unknown, first_draws
from bench.comparison.nights import Night, nights_of
from bench.comparison.planner import Planner
from bench.comparison.store import DRAWN, content_hash, key_of
from bench.preparing.options import check_options
from polygraph.errors import InputError


class Trial(NamedTuple):
    """One run to be made. ``swept`` is its closing pressure or Pcrit.

    With no ``device``, it is the search for the night's effective pressure. With no ``draw``, the patient is the
    estimated one.
    """

    key: str
    night: Night
    swept: float | None
    device: Contender | None
    seed: int
    draw: Draw | None = None


class Trials:
    """Making it refuses a device that cannot be built, and draws where there is nothing to draw."""

    def __init__(self, planner: Planner) -> None:
        experiment = planner.experiment
        self.planner, self.comparison = planner, uuid4().hex
        self.devices = [contender(name, self.comparison) for name in dict.fromkeys(experiment.devices)]
        values = experiment.closing_pressures_cmh2o or experiment.pcrits_cmh2o or (None,)
        check_options(planner.options_at(values[0]))
        self._shared, self._seeds = self._shared_key(), range(experiment.seed, experiment.seed + experiment.seeds)
        self._cases = [(*night, value) for night in nights_of(experiment, planner.options).items() for value in values]
        self.draws = first_draws(self._count_draws())

    def listed(self) -> list[Trial]:
        """Return every run, night by night."""
        trials = []
        for digest, night, value in self._cases:
            if night.titrated(self.planner.options_at(value)):
                first = self._seeds[0]
                trials.append(Trial(key_of(self._shared, digest, value, first), night, value, None, first))
            for seed, device in product(self._seeds, self.devices):
                key = key_of(self._shared, digest, value, device.digest, seed)
                trials.append(Trial(key, night, value, device, seed))
            for draw in self.draws:
                trials += self._drawn(digest, night, value, draw, self.devices)
        return trials

    def of_check(self, check: Draw, names: Collection[str | None]) -> list[Trial]:
        devices = [device for device in self.devices if device.name in names]
        return [trial for case in self._cases for trial in self._drawn(*case, check, devices)]

    def _drawn(
        self, digest: str, night: Night, value: float | None, draw: Draw, devices: list[Contender]
    ) -> Iterator[Trial]:
        seed = self._seeds[0]
        for device in devices if self._can_be_drawn(night, value) else ():
            key = DRAWN + key_of(self._shared, digest, value, device.digest, seed, draw)
            yield Trial(key, night, value, device, seed, draw)

    def _can_be_drawn(self, night: Night, value: float | None) -> bool:
        given = night.given_traits(self.planner.options_at(value))
        return given is not None and any_unknown(given)

    def _count_draws(self) -> int:
        experiment = self.planner.experiment
        drawn = sum(self._can_be_drawn(night, value) for _, night, value in self._cases)
        if experiment.draws and not drawn:
            raise InputError(
                "--draws varies the uncertain traits of a reacting patient that is planned from a recording or a "
                "scenario, and there are none here: a cohort draws its own, and a schedule's are fixed"
            )
        if experiment.draws is not None:
            return experiment.draws
        return DEFAULT_DRAWS if len(self.devices) > 1 and 0 < drawn * len(self.devices) <= QUICK_RUNS else 0

    def _shared_key(self) -> str:
        experiment, rig_file, options = self.planner.experiment, self.planner.rig_file, self.planner.options
        return key_of(
            version("apap-bench"),
            rig_file.model_dump(exclude={"calibration"}),
            [content_hash(path) for path in (rig_file.calibration, options.events, options.stages, options.refine)],
            options.hypnogram.key(),
            [options.channels, options.rate_hz, options.scoring, options.planning, experiment.max_duration_s],
            [options.night, options.patient, options.traits, bool(experiment.pcrits_cmh2o)],
        )
