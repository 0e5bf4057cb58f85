"""Running jobs in the background while the scene goes on changing."""

from __future__ import annotations

import logging
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import qt
import slicer
from slicer.i18n import tr as _

from ..errors import PatchSynthError
from ..worker import packages as worker_packages
from ..worker.process import Reply
from .client import WorkerClient

_POLL_MS = 15
_SECONDS_TO_JUDGE_PACE = 2


@dataclass
class _Job:
    function: str
    args: Sequence[Any]
    kwargs: Mapping[str, Any]
    onResult: Callable[[Any], object] | None
    nodes: list[Any]


def packageFolder() -> Path:
    """Where the worker's own packages go: beside the settings of this installation of Slicer.

    Those usually lie inside Slicer's own folder. If that is read-only and lacks the packages, it is the user's folder.
    """
    name = f"python{sys.version_info.major}.{sys.version_info.minor}-numpy{np.__version__}"
    folder = Path(slicer.app.slicerRevisionUserSettingsFilePath).parent / "PatchSynth" / name
    if _isWritable(folder.parent) or not _lacking(folder):
        return folder
    return Path(qt.QStandardPaths.writableLocation(qt.QStandardPaths.GenericDataLocation)) / "PatchSynth" / name


def _isWritable(folder: Path) -> bool:
    """Found by trying, since permissions do not tell on Windows or on network drives."""
    probe = folder / f"probe-{os.getpid()}"
    try:
        probe.mkdir(parents=True, exist_ok=True)
        probe.rmdir()
    except OSError:
        return False
    return True


def _isUnattended() -> bool:
    """Under --testing, Slicer skips questions and answers no."""
    return slicer.app.testingEnabled()


def _lacking(folder: Path) -> list[str]:
    return worker_packages.unmet(worker_packages.installed_versions([str(folder), *sys.path]))


class JobRunner:
    """Runs one job at a time in the worker, and hands its result to a callback on the main thread.

    ``listeners`` are called whenever ``busy``, ``fraction`` or ``message`` changes, ``onStored`` after a result's
    callback, and ``onError`` with the message and details of a failure.
    """

    _compiler: ClassVar[JobRunner | None] = None

    def __init__(self) -> None:
        self.listeners: list[Callable[[], None]] = []
        self.onError: Callable[[str, str], None] = lambda message, details: logging.error("%s\n%s", message, details)
        self.onStored: Callable[[], None] = lambda: None
        self.fraction, self.message = 0.0, ""
        self._stepStart = time.monotonic(), 0.0
        self._folder = packageFolder()
        self._client = WorkerClient([self._folder])
        self._job: _Job | None = None
        self._installing = self._packagesFound = self._waiting = False
        self._reply = Reply()
        self._timer = qt.QTimer()
        self._timer.setInterval(_POLL_MS)
        self._timer.connect("timeout()", self._onTimer)
        self._closeTag = slicer.mrmlScene.AddObserver(slicer.mrmlScene.StartCloseEvent, self._onSceneClose)

    @property
    def busy(self) -> bool:
        return self._job is not None

    @property
    def secondsLeft(self) -> float | None:
        """At the pace of the current step, and only in the second half of a job.

        The first steps compile and prepare, which takes minutes once and then no time, so they predict nothing.
        """
        elapsed, done = time.monotonic() - self._stepStart[0], self.fraction - self._stepStart[1]
        if not self.busy or self.fraction < 0.5 or elapsed < _SECONDS_TO_JUDGE_PACE or done < 0.05:
            return None
        return elapsed * (1 - self.fraction) / done

    @property
    def _compiling(self) -> bool:
        return self._timer.isActive() and not self.busy and bool(self._client.progress[1])

    def missingPackages(self) -> list[str]:
        if self._packagesFound:
            return []
        missing = _lacking(self._folder)
        self._packagesFound = not missing
        return missing

    def start(
        self,
        function: str,
        args: Sequence[Any] = (),
        kwargs: Mapping[str, Any] | None = None,
        onResult: Callable[[Any], object] | None = None,
        nodes: Iterable[Any] = (),
    ) -> None:
        """Run ``function``, named as "module:name". It supersedes a running job, whose callback is never called.

        The job is cancelled if one of ``nodes`` leaves the scene. Missing packages are installed first, after asking.
        """
        job = _Job(function, args, kwargs or {}, onResult, [node for node in nodes if node is not None])
        if self._compiling:  # A compilation cannot be interrupted, and may be of kernels that this job does not use.
            self._client.stop()
        if not self._installing:
            if self.missingPackages():
                self._startInstalling()
            else:
                self._client.submit(job.function, job.args, job.kwargs)
        self._job = job
        self._timer.start()
        self._show(0.0, _("Installing packages") if self._installing else _("Starting"))

    def install(self, onDone: Callable[[], object], nodes: Iterable[Any] = ()) -> None:
        """A job that does nothing but install the missing packages."""
        self.start("patchsynth.worker.process:warm_up", ["patchsynth", False], None, lambda nothing: onDone(), nodes)

    def warmUp(self, module: str) -> None:
        """Start the worker and compile the kernels in the background. Any job takes precedence."""
        if self._timer.isActive() or self.missingPackages():
            return
        # The workers share the compiled kernels, so only one of them compiles at a time.
        if JobRunner._compiler is None or JobRunner._compiler.busy or not JobRunner._compiler._timer.isActive():
            JobRunner._compiler = self
        self._client.submit("patchsynth.worker.process:warm_up", [module, JobRunner._compiler is self])
        self._timer.start()

    def wait(self) -> Any:
        """Block until the job and its callback are done, and return its value. For scripts and tests."""
        self._waiting = True
        try:
            while self.busy:
                time.sleep(_POLL_MS / 1000)
                self._poll()
        finally:
            self._waiting = False
        if self._reply.error:
            raise PatchSynthError(f"{self._reply.error}\n{self._reply.details}".strip())
        return self._reply.value

    def cancel(self, message: str = "") -> None:
        """Stop the job at once, by ending the worker."""
        if self.busy:
            self._client.stop()
            message = message or _("Cancelled.")
            self._finish(Reply(error=message), message)

    def abandon(self) -> None:
        """Drop the job but keep the worker, so that the next job starts quickly."""
        if self._installing:
            self.cancel()
        elif self.busy:
            self._client.abandon()
            self._finish(Reply())

    def close(self) -> None:
        self._client.stop()
        self.listeners.clear()
        self._finish(Reply())
        slicer.mrmlScene.RemoveObserver(self._closeTag)

    def _startInstalling(self) -> None:
        requirements = worker_packages.to_install(worker_packages.installed_versions(sys.path))
        question = _(
            "PatchSynth needs these Python packages, about 300 MB on disk:\n{packages}\n\n"
            "Download and install them now? They go in a folder of their own, and Slicer's packages stay as they are."
        ).format(packages=", ".join(requirements))
        if not (_isUnattended() or slicer.util.confirmOkCancelDisplay(question)):
            raise PatchSynthError(_("PatchSynth cannot run until its packages are installed."))
        self._client.submit("patchsynth.worker.packages:install", [requirements, self._folder])
        self._installing = True

    def _onTimer(self) -> None:
        """Slicer's progress dialogs run the event loop while a scene loads, when panels and views are out of step."""
        if not slicer.mrmlScene.IsBatchProcessing():
            self._poll()

    def _poll(self) -> None:
        job = self._job
        if job and any(node.GetScene() is None for node in job.nodes):
            self.cancel(_("Cancelled, because a node that the job uses was deleted."))
            return
        try:
            before, reply = self._client.progress, self._client.poll()
            if reply is None:
                if self._client.progress != before:
                    self._showProgress()
                return
            if job and self._installing and not reply.error:
                self._installing = False
                self._client.stop()
                self._client.submit(job.function, job.args, job.kwargs)
                return
            self._finish(reply)
            if job and job.onResult and not reply.error:
                job.onResult(reply.value)
                self.onStored()
        except Exception as error:
            reply = Reply(error=str(error), details=traceback.format_exc())
            self._finish(reply)
        if job is None and reply.error:
            logging.warning("PatchSynth could not prepare in the background: %s\n%s", reply.error, reply.details)
        elif reply.error and not self._waiting:
            self.onError(reply.error, reply.details)

    def _showProgress(self) -> None:
        fraction, message = self._client.progress
        if not self.busy:
            message = _("Compiling in the background, once for this installation ({percent} %).")
            message = message.format(percent=round(100 * fraction))
        self._show(fraction, message or self.message)

    def _finish(self, reply: Reply, message: str = "") -> None:
        self._timer.stop()
        if self._installing:  # This worker has found no packages in the folder, and Python would not look again.
            self._client.stop()
        self._job, self._installing, self._reply = None, False, reply
        self._show(0.0, message)

    def _show(self, fraction: float, message: str) -> None:
        if message != self.message:
            self._stepStart = time.monotonic(), fraction
        self.fraction, self.message = fraction, message
        for listener in self.listeners:
            listener()

    def _onSceneClose(self, scene: Any, event: str) -> None:
        self.cancel(_("Cancelled, because the scene was closed."))
