"""What a card's transcript says of its reads. The samples themselves are in the run's log."""

from collections.abc import Callable

from hardware.drivers.transcript import Transcript
from hardware.protocols import LOG_RATE_HZ, Block

_QUIET_ROWS = 5 * LOG_RATE_HZ


class ReadNotes:
    """Sums up the reads in one line at each trigger or loss of samples, and every 5 s of samples otherwise."""

    def __init__(self, transcript: Transcript) -> None:
        self._transcript = transcript
        self._reads = self._rows = self._next_row = 0
        self._longest_s = 0.0

    def of(self, read: Callable[[], Block]) -> Block:
        began = self._transcript.now()
        try:
            block = read()
        except Exception as error:
            self._transcript.note(failed="read", text=str(error))
            raise
        self._reads, self._rows = self._reads + 1, self._rows + len(block.samples)
        self._longest_s = max(self._longest_s, self._transcript.now() - began)
        lost, self._next_row = max(block.first - self._next_row, 0), block.first + len(block.samples)
        if block.triggers_s or lost or self._rows >= _QUIET_ROWS:
            self._transcript.note(
                reads=self._reads,
                rows=self._rows,
                lost_rows=lost,
                longest_s=round(self._longest_s, 4),
                backlog_s=round(block.backlog_s, 4),
                triggers_s=block.triggers_s,
                last=[round(value, 3) for value in block.samples[-1:].ravel().tolist()],
            )
            self._reads, self._rows, self._longest_s = 0, 0, 0.0
        return block
