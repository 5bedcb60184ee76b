"""Progress on stderr that keeps moving, even inside one long task."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

_TERMINAL_SECONDS, _LOG_SECONDS = 1.0, 5.0
"""How often a terminal's bar is redrawn, and how long a log may go without a line."""

_BAR = "{desc}: {n_fmt} of {total_fmt} |{bar}| {elapsed}"


class Progress:
    """A bar on a terminal, or elsewhere a line whenever it has been quiet; if it is `shown`."""

    def __init__(self, shown: bool) -> None:
        self._shown, self._started = shown, time.monotonic()
        self._last_line, self._label, self._done, self._total = self._started, "starting", 0, 1
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._beat, daemon=True)

    @contextmanager
    def running(self) -> Iterator[None]:
        with tqdm(
            total=1, bar_format=_BAR, leave=False, disable=None if self._shown else True
        ) as bar:
            self._bar = bar
            if self._shown:
                self._thread.start()
            try:
                yield
            finally:
                self._stop.set()
                if self._shown:
                    self._thread.join()

    def say(self, text: str) -> None:
        if self._shown:
            self._last_line = time.monotonic()
            tqdm.write(text, file=sys.stderr)

    def show(self, label: str, done: int, total: int) -> None:
        """That many of the tasks with this `label` are done or under way."""
        if label:
            self._label, self._done, self._total = label, done, max(total, 1)

    def _beat(self) -> None:
        while not self._stop.wait(_TERMINAL_SECONDS):
            if not self._bar.disable:
                self._bar.n, self._bar.total = self._done, self._total
                self._bar.set_description_str(self._label)
            elif (now := time.monotonic()) - self._last_line > _LOG_SECONDS - _TERMINAL_SECONDS:
                self.say(
                    f"{now - self._started:5.0f} s    {self._label}: {self._done} of {self._total}"
                )
