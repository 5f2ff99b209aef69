"""A clock and a controller's line that stand in for real ones, so that a guard is tried with no wait and no socket."""

from contextlib import nullcontext

import pytest

from hardware.drivers.transcript import Transcript
from hardware.drivers.visa import BadReply
from hardware.errors import RigError


class Clock(Transcript):
    """Each pause lasts a second, and nothing else takes time. It also stands in for the module ``time``."""

    time_s = 100.0

    def now(self):
        return self.time_s

    monotonic = now

    def sleep(self, wait_s):
        self.time_s += 1
        assert self.time_s < 1000, "this wait has no end"


class ScriptedLine:
    """Gives the ``replies`` in turn, asks nothing twice, and keeps what was ``sent``."""

    name = "it"

    def __init__(self, *replies):
        self.replies, self.sent, self.transcript = list(replies), [], Clock()

    def ask(self, *commands, read):
        self.sent += commands
        if isinstance(reply := self.replies.pop(0), Exception):
            raise reply
        try:
            return read(reply)
        except BadReply as error:
            raise RigError(str(error)) from None

    def tell(self, command):
        self.sent.append(command)

    def close(self):
        self.sent.append("(closed)")


def fails(cause, error=RigError):
    """Expect this cause or, if it is empty, no error."""
    return pytest.raises(error, match=cause) if cause else nullcontext()
