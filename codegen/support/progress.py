"""How far a long study has come, for the logger "codegen"."""

import logging
import time

_EVERY = 2.0  # Seconds, at first. The gaps grow, so that a long run does not fill a log file.


class Reporter:
    def __init__(self, unit: str, total: int) -> None:
        self._unit, self._total = unit, total
        self._began = self._last = time.monotonic()

    def __call__(self, done: int) -> None:
        now = time.monotonic()
        if done == self._total or now - self._last > max(_EVERY, (now - self._began) / 20):
            self._last = now
            logging.getLogger("codegen").info("%d of %d %s done", done, self._total, self._unit)
