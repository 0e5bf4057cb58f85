"""The docstrings' examples and the commands' help."""

import doctest
import inspect
import re
import shlex

import pytest

import patchsynth as ps
from patchsynth.cli.main import _COMMANDS, main
from patchsynth.database import download

DOCUMENTED = {name: getattr(ps, name) for name in ps.__all__ if name.islower() or name == "Volume"}


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_docstring_says_what_is_returned_and_its_example_runs(name, workplace):
    text = inspect.getdoc(DOCUMENTED[name])
    assert "Returns" in text or name.startswith("write_") or name == "Volume"
    assert ps.download_ixi is download.download_ixi  # the stand-in
    example = doctest.DocTestParser().get_doctest(text, {"ps": ps}, name, None, None)
    assert example.examples and not doctest.DocTestRunner().run(example).failed


@pytest.mark.parametrize("command", [name for name in _COMMANDS if name.islower() and name != "demo"])
def test_help_states_defaults_and_ends_with_an_example_that_runs(command, workplace, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    text, _, example = capsys.readouterr().out.rpartition("example:\n")
    for entry in re.split(r"\n(?=  --)", text):
        assert not re.match(r"  --\S+ (N\s|\{)", entry) or "default:" in entry.lower(), entry
    assert main(shlex.split(example.replace("\\\n", " "))[1:]) == 0
