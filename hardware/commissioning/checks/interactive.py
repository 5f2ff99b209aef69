"""One parametric breath in the ASL's interactive mode, for when a change takes effect and for the effort's curve."""

from functools import partial

import numpy as np

from hardware.commissioning.checks import timing
from hardware.commissioning.checks.breaths import TIMING_S
from hardware.commissioning.checks.trial import Note, Trial
from hardware.drivers.asl_live import REST_S, InteractiveAsl
from hardware.errors import RigError, SetupError
from hardware.protocols import LOG_RATE_HZ
from polygraph.calibration import through_open_tube

_BREATHS, _CHANGED_IN = 6, 1
# No whole number of breaths a minute gives this length.
_TTOT_S, _EFFORT_CMH2O = 4.45, 5.0
_LEAST_FLOW_LPS = 0.08
_TUBES_CMH2O_PER_LPS = (2.0, 5.0, 10.0, 20.0, 50.0)
_LEAST_LIKENESS = 0.97
_WHEN = ("at once", "with the next breath", "with the breath after the next")


class Interactive:
    """`reply_time` plays the breaths that `delay` and `shape` judge."""

    def __init__(self, trial: Trial, lung: InteractiveAsl) -> None:
        self._trial, self._lung = trial, lung

    def reply_time(self, shortest_cycle_s: float) -> str:
        self._play()
        return timing.live_changes(self._replies_s, shortest_cycle_s)

    def delay(self) -> str:
        lengths_s = np.diff(self._times_s)
        (changed,) = np.nonzero(np.abs(lengths_s - REST_S) > TIMING_S)
        if len(changed) != 1 or abs(lengths_s[changed[0]] - _TTOT_S) > TIMING_S:
            raise RigError(
                f"one breath of {_TTOT_S:g} s was ordered among breaths of {REST_S:g} s, and they lasted "
                f"{', '.join(f'{length_s:.2f}' for length_s in lengths_s)} s: this lung cannot keep a reacting "
                "patient's times"
            )
        self._changed = int(changed[0])
        if [at for at in range(len(lengths_s)) if self._flow(at).max() > _LEAST_FLOW_LPS] != [self._changed]:
            raise RigError(
                "the effort did not come in the breath whose length changed, and in that alone: check that "
                "lung.interactive_template is a parametric model with no effort"
            )
        delay, setting = self._changed - _CHANGED_IN, self._trial.rig.lung.change_delay_breaths
        if not 0 <= delay < len(_WHEN):
            raise RigError(f"a change took {delay} breaths, and a reacting patient decides only 2 ahead")
        if delay != setting:
            raise SetupError(f"a change takes effect {_WHEN[delay]}: set lung.change_delay_breaths to {delay}")
        return f"a change takes effect {_WHEN[delay]}"

    def shape(self) -> str:
        """Compare the breath with the one that the fit expects, through a tube of any plausible resistance."""
        pmus, flow = self._effort.waveform(), self._flow(self._changed)
        expected = (through_open_tube(pmus, self._trial.rig.lung_model, tube)[0] for tube in _TUBES_CMH2O_PER_LPS)
        count = min(len(pmus), len(flow))
        likeness = max(np.corrcoef(flow[:count], each[:count])[0, 1] for each in expected)
        detail = f"its flow correlates by {likeness:.3f} with that of the assumed curve"
        return detail if likeness >= _LEAST_LIKENESS else Note(f"{detail}, so breaths will miss their ordered size")

    def _play(self) -> None:
        """Send an order as each breath starts, as a night does."""
        from hardware.drivers.parametric import Effort

        trial, lung = self._trial, self._lung
        self._effort = Effort(_TTOT_S, min(_EFFORT_CMH2O, trial.rig.limits.pmus_max_cmh2o), 30.0, 5.0, 15.0)
        lung.stop()
        lung.load_rest(trial.rig.lung_model, _BREATHS * _TTOT_S)
        try:
            lung.start()
            trial.catch_up()
            self._blocks, self._times_s, self._replies_s = [], list[float](), list[float]()
            for breath in range(_BREATHS):
                blocks = trial.until_trigger(2 * _TTOT_S)
                effort = self._effort if breath == _CHANGED_IN else Effort(REST_S)
                self._replies_s.append(timing.time_of(partial(lung.change, effort)))
                self._blocks += blocks
                self._times_s.append(blocks[-1].triggers_s[0])
        finally:
            lung.stop()

    def _flow(self, breath: int) -> np.ndarray:
        start, stop = (round(time_s * LOG_RATE_HZ) - self._blocks[0].first for time_s in self._times_s[breath:][:2])
        return np.concatenate([block.samples[:, 0] for block in self._blocks])[start:stop]
