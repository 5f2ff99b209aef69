"""A small process that stops the lung if the player dies or freezes, since an interactive ASL breathes on for ever.

The player writes it a line for each breath: the seconds within which the next line will come. It acts when that time
has passed or the pipe has closed, and a player that has stopped the lung itself ends it. Its exit status is 1 if it
could not confirm the stop.
"""

import json
import logging
import os
import queue
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from hardware.drivers.asl_commands import AslCommands, longest_stop_s
from hardware.drivers.link import LinkSettings
from hardware.drivers.transcript import Session, Transcript
from hardware.errors import RigError

_PAUSE_S = 0.2
_DISMISSED = b"dismissed\n"


class Guardian:
    """The player's end."""

    def __init__(self, settings: LinkSettings, session: Session | None = None) -> None:
        self._arguments = json.dumps([settings, session])
        self._transcript = Transcript(session, "guardian", settings._asdict())
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        self.dismiss()
        self._note("started by the player")
        # It must outlive a Ctrl+C and a closed console, which reach every process of the player's group.
        apart = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0) | getattr(subprocess, "CREATE_NO_WINDOW", 0)
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-m", __name__, self._arguments],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                cwd=Path(__file__).parents[2],
                start_new_session=os.name == "posix",
                creationflags=apart,
            )
        except OSError as error:
            raise RigError(f"the process that guards the lung cannot be started: {error.strerror}") from None

    def expect(self, within_s: float) -> bool:
        """Promise the next call within this time. Say whether the process still stands guard."""
        if self._process is None or self._process.stdin is None or self._process.poll() is not None:
            return False
        try:
            self._process.stdin.write(b"%f\n" % within_s)
        except OSError:
            return False
        return True

    def dismiss(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with suppress(OSError), process:
                # On Windows the process may be only a launcher, whose child must not take the closed pipe for a death.
                with suppress(OSError):
                    process.stdin.write(_DISMISSED)  # type: ignore[union-attr]
                process.kill()
            self._note("dismissed by the player")

    def _note(self, text: str) -> None:
        """The process writes to the same file, so this end does not keep it open."""
        self._transcript.note(note=text)
        self._transcript.close()


class _BackgroundTranscript(Transcript):
    """Is written by a thread, since the disk that froze the player must not hold up the stop."""

    def __init__(self, session: Session | None, settings: LinkSettings) -> None:
        super().__init__(session, "guardian", settings._asdict())
        self._writer = ThreadPoolExecutor(1)

    def note(self, **record: Any) -> None:
        self._writer.submit(self._write, self._timed(record))


def _wait_for_trouble() -> str | None:
    """Return what became of the player, or None once it says that it needs no guard."""
    lines = queue.SimpleQueue[bytes]()

    def listen() -> None:
        for line in sys.stdin.buffer.raw:  # type: ignore[union-attr]
            lines.put(line)
        lines.put(b"")

    threading.Thread(target=listen, daemon=True).start()
    line = lines.get()
    try:
        while line and line != _DISMISSED:
            line = lines.get(timeout=float(line))
    except queue.Empty:
        return "the player has frozen"
    return None if line else "the player has died"


def stop_lung(lung: AslCommands, patience_s: float) -> None:
    """Repeat the player's own stop for this long, since nobody is waiting and a lost connection may come back."""
    deadline = lung.transcript.now() + patience_s
    while True:
        try:
            return lung.stop(True, True)
        except RigError:
            if lung.transcript.now() > deadline:
                raise
        lung.transcript.sleep(_PAUSE_S)


def _main(arguments: str) -> int:
    values, session = json.loads(arguments)
    settings = LinkSettings(*values)
    if (trouble := _wait_for_trouble()) is None:
        return 0
    # A console that is paused would block a warning, and with it the stop. The transcript shows every retry.
    logging.disable()
    transcript = _BackgroundTranscript(session and Session(*session), settings)
    transcript.note(note=f"{trouble}, so the guardian stops the lung")
    try:
        stop_lung(AslCommands(settings.tai(transcript), settings), longest_stop_s(settings))
    except RigError as error:
        print(f"{trouble}, and THE LUNG MAY STILL BE RUNNING, stop it by hand ({error})", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(_main(sys.argv[1]))
