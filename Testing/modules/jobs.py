"""Jobs that behave and misbehave on request, for the worker's tests."""

import os
import sys
import time

from patchsynth import warmup
from patchsynth.errors import InputError


def echo(value):
    print("stray output: \udcfc".encode(errors="surrogateescape"))
    return value, os.getpid()


def polite(progress):
    while True:
        progress(0.5, f"pid {os.getpid()} \u00fc")
        time.sleep(0.01)


def compile_for_ever():
    warmup.is_compiled, warmup.compile_kernels = (lambda: False), stuck


def compile_and_stall():
    sys.modules["numba"].njit(lambda: 1)()
    time.sleep(600)


def stuck(progress):
    progress(0.5, f"pid {os.getpid()}")
    time.sleep(600)


def crash():
    os.abort()


def refuse():
    raise InputError("the mask is empty")
