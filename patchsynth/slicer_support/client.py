"""Slicer's end of the worker process. Nothing here waits for the worker, and nothing needs Qt."""

from __future__ import annotations

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..worker.process import Reply, read_message, write_message

_PACKAGE_PARENT = Path(__file__).resolve().parents[2]
_BOOTSTRAP = (
    "import pathlib, sys; sys.path[:] = sys.argv[2:] + [path for path in sys.path if path];"
    "from patchsynth.worker.process import serve; serve(pathlib.Path(sys.argv[1]))"
)
_NO_CONSOLE = getattr(subprocess, "CREATE_NO_WINDOW", 0)


class WorkerClient:
    """Starts the worker when it is needed, and again after a crash. ``paths`` go first on the worker's path."""

    def __init__(self, paths: Sequence[Path] = ()) -> None:
        self.progress = (0.0, "")
        self._paths = [*paths, _PACKAGE_PARENT]
        self._process: subprocess.Popen[bytes] | None = None
        self._folder = Path()
        self._number = self._progressRead = 0

    def submit(self, function: str, args: Sequence[Any] = (), kwargs: Mapping[str, Any] | None = None) -> None:
        """Run ``function``, named as "module:name", in place of whatever is running."""
        if self._process is None or self._process.poll() is not None:
            self._launch()
        write_message(self._folder / f"{self._number + 1}.job", (function, tuple(args), dict(kwargs or {})))
        self.abandon()

    def abandon(self) -> None:
        """Move on to the next job number, which ends the running job but keeps the worker."""
        self._number += 1
        self.progress = (0.0, "")
        if self._process is not None and self._process.stdin is not None:
            with contextlib.suppress(OSError):  # The next poll reports a dead worker.
                self._process.stdin.write(b"%d\n" % self._number)

    def poll(self) -> Reply | None:
        """Update ``progress``, and return the latest job's reply once there is one."""
        if self._process is None:
            return None
        status = self._process.poll()
        self._readProgress()
        reply = None
        for path in self._folder.glob("*.result"):
            if int(path.stem) == self._number:
                reply = read_message(path)
            path.unlink()
        if reply is None and status is not None:
            log = self._folder / "log"
            reply = Reply(
                error=f"The computation stopped unexpectedly (status {status}); it may have run out of memory. "
                "The scene is unchanged.",
                details=log.read_bytes()[-4000:].decode(errors="replace") if log.exists() else "",
            )
            self.stop()
        return reply

    def stop(self) -> None:
        """End the worker at once, and remove its files."""
        process, self._process = self._process, None
        if process is None:
            return
        if process.poll() is None:
            _killTree(process)
        if process.stdin is not None:
            process.stdin.close()
        process.wait()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _launch(self) -> None:
        self.stop()
        self._folder, self._progressRead = Path(tempfile.mkdtemp(prefix="patchsynth-")), 0
        with open(self._folder / "log", "wb") as log:
            self._process = subprocess.Popen(
                [_interpreter(), "-c", _BOOTSTRAP, str(self._folder), *map(str, self._paths)],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,
                creationflags=_NO_CONSOLE,
            )

    def _readProgress(self) -> None:
        with contextlib.suppress(FileNotFoundError), open(self._folder / "progress", "rb") as file:
            file.seek(self._progressRead)
            for line in file:
                if not line.endswith(b"\n"):
                    break
                self._progressRead += len(line)
                number, fraction, message = json.loads(line)
                if number == self._number:
                    self.progress = (self.progress[0] if fraction is None else fraction, message)


def _interpreter() -> str:
    """Slicer enters its home module before it sets sys.executable, which until then may be the application itself."""
    return shutil.which("PythonSlicer") or sys.executable


def _killTree(process: subprocess.Popen[bytes]) -> None:
    """Slicer's interpreter is a launcher, so the worker is a child of the process that was started."""
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            command = ["taskkill", "/F", "/T", "/PID", str(process.pid)]
            subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, creationflags=_NO_CONSOLE)
        else:
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
