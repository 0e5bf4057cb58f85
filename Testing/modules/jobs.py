"""Jobs that behave and misbehave on request, for the worker's tests."""

import os
import sys
import time
import types

from patchsynth.errors import InputError


def echo(value):
    print("stray output: \udcfc".encode(errors="surrogateescape"))
    return value, os.getpid()


def polite(progress):
    while True:
        progress(0.5, f"pid {os.getpid()} \u00fc")
        time.sleep(0.01)


def compile_for_ever():
    sys.modules["patchsynth.warmup"] = types.SimpleNamespace(is_compiled=lambda: False, compile_kernels=polite)
    return os.getpid()


def stuck(progress):
    progress(0.5, f"pid {os.getpid()}")
    time.sleep(600)


def crash():
    os.abort()


def refuse():
    raise InputError("the mask is empty")
