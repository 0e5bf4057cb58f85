"""Progress of a job made of nested steps."""

from __future__ import annotations

from collections.abc import Callable

ProgressCallback = Callable[[float, str], None]
"""Called on the job's own thread with the fraction done and the current step. Raise from it to cancel."""


class Progress:
    """Reports one step's fraction as a share of the whole job. It is itself a `ProgressCallback`."""

    def __init__(
        self, callback: ProgressCallback | None = None, start: float = 0.0, stop: float = 1.0, message: str = ""
    ) -> None:
        self._callback, self._start, self._stop, self._message = callback, start, stop, message

    def __call__(self, fraction: float, message: str = "") -> None:
        if self._callback is not None:
            self._callback(float(self._start + (self._stop - self._start) * fraction), message or self._message)

    def span(self, start: float, stop: float, message: str = "") -> Progress:
        """The step that takes this one from ``start`` to ``stop``."""
        return Progress(self, start, stop, message)

    def part(self, index: int, count: int, message: str = "") -> Progress:
        """One of ``count`` equal steps."""
        return self.span(index / count, (index + 1) / count, message)
