"""What a release has offered must stay. To record additions: ``python -m Testing.package.test_interface``."""

import contextlib
import inspect
import io
import re
from pathlib import Path

import patchsynth
from patchsynth.cli.main import _COMMANDS, main

RECORD = Path(__file__).with_name("interface.txt")


def python_names():
    for name in patchsynth.__all__:
        item = getattr(patchsynth, name)
        yield name
        if inspect.isclass(item) and issubclass(item, Exception):
            continue
        for place, parameter in enumerate(inspect.signature(item).parameters.values()):
            yield f"{name} {parameter.name}" + ("" if parameter.kind is parameter.KEYWORD_ONLY else f"@{place}")
        if inspect.isclass(item):
            fields = inspect.signature(item).parameters
            yield from (f"{name} .{member}" for member in vars(item) if member[0] != "_" and member not in fields)


def command_flags():
    actions = {"database": ("show", "prepare", "download", "cache"), "batch": ("synthesize", "suggest", "fill", "fuse")}
    for command in [*_COMMANDS, *(f"{name} {action}" for name, own in actions.items() for action in own)]:
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            main([*command.split(), "--help"])
        for line in re.findall(r"^ {1,4}(-.*?)(?:  |$)", text.getvalue(), re.MULTILINE):
            yield from (f"patchsynth {command} {flag}" for flag in re.findall(r"(?<![\w-])--?[\w-]+", line))


def interface():
    return {*python_names(), *command_flags()}


def test_everything_that_was_released_is_still_there_and_nothing_is_public_by_accident():
    recorded = set(RECORD.read_text().splitlines())
    assert not recorded - interface(), "these are promised to users"
    assert not interface() - recorded, __doc__


if __name__ == "__main__":
    earlier = RECORD.read_text().splitlines() if RECORD.exists() else []
    RECORD.write_text("\n".join(sorted(interface().union(earlier))) + "\n")
