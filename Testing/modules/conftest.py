"""Tests in this folder run in the Slicer test host, which starts here so that they can import what needs it."""

import pytest

from Testing.slicer_host.application import start

_host = start()
_host.load("LesionFilling")  # Its tests import from its folder.


@pytest.fixture(scope="session")
def running_host():
    yield _host
    _host.close()


@pytest.fixture
def host(running_host, monkeypatch):
    """The host with an empty scene. An exception in a slot, or an error dialog that was not taken, fails the test."""
    monkeypatch.setattr("patchsynth.slicer_support.runner.JobRunner.warmUp", lambda self, module: None)
    yield running_host
    errors = list(running_host.errors)
    running_host.reset()
    running_host.check()
    assert not errors
