"""Jobs that behave and misbehave on request, for the worker's tests."""

import os
import time

from patchsynth.errors import InputError


def echo(value):
    print("stray output: \udcfc".encode(errors="surrogateescape"))
    return value, os.getpid()


def polite(progress):
    while True:
        progress(0.5, f"pid {os.getpid()} \u00fc")
        time.sleep(0.01)


def stuck(progress):
    progress(0.5, f"pid {os.getpid()}")
    time.sleep(600)


def crash():
    os.abort()


def refuse():
    raise InputError("the mask is empty")
