"""Hints spoken aloud, since a patient on the floor often cannot see the screen."""

import shutil
import subprocess
from contextlib import suppress


class Speaker:
    """Never makes its caller wait. Of the sentences that come while it speaks, it keeps only the newest."""

    def __init__(self) -> None:
        self.program = shutil.which("espeak-ng") or shutil.which("espeak")
        self._speaking: subprocess.Popen[bytes] | None = None
        self._next = ""

    def say(self, text: str, *, urgent: bool = False) -> None:
        self._next = text
        if urgent:
            self.hush()
        self.carry_on()

    def carry_on(self) -> None:
        """Start the waiting sentence if the last one has ended. Call it a few times a second."""
        if self.program and self._next and not (self._speaking and self._speaking.poll() is None):
            text, self._next = self._next, ""
            # The text goes in as input, so that no word of a programme can be taken for an option.
            self._speaking = subprocess.Popen(
                [self.program, "--stdin"], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
            if self._speaking.stdin:
                with suppress(BrokenPipeError), self._speaking.stdin as pipe:
                    pipe.write(text.encode())

    def hush(self) -> None:
        if self._speaking:
            self._speaking.kill()
            self._speaking.wait()
