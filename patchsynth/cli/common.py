"""What the commands share: parsing, flags made from options, and progress on standard error."""

from __future__ import annotations

import argparse
import functools
import sys
import textwrap
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from ..atlas.options import AtlasOptions
from ..errors import InputError
from ..io.formats import user_path
from ..options import Options, SomeOptions, specs_of
from ..progress import ProgressCallback
from ..warmup import MESSAGE, on_compilation


class _Formatter(argparse.HelpFormatter):
    def _fill_text(self, text: str, width: int, indent: str) -> str:
        return text if text.startswith("example:") else super()._fill_text(text, width, indent)


class Parser(argparse.ArgumentParser):
    """Refuses in one line, and takes no abbreviations, which a later flag could make ambiguous.

    Its help starts with the required flags and those named in ``usual``, and ends with ``example``.
    """

    def __init__(self, *args: Any, example: str = "", usual: str = "", **kwargs: Any) -> None:
        kwargs.setdefault("formatter_class", _Formatter)
        super().__init__(*args, **{**kwargs, "allow_abbrev": False})
        self._usual, self._first = set(usual.split()), self.add_argument_group("what most people need")
        if example:
            lines = textwrap.wrap(f"{self.prog} {example}", 100, break_on_hyphens=False, break_long_words=False)
            self.epilog = "example:\n  " + " \\\n      ".join(lines)

    def group(self, title: str) -> argparse._ArgumentGroup:
        return next((own for own in self._action_groups if own.title == title), None) or self.add_argument_group(title)

    def format_help(self) -> str:
        if self._usual and not self._first._group_actions:
            flags = [action for action in self._actions if action.option_strings]
            first = [action for action in flags if action.required or self._usual & set(action.option_strings)]
            for group in self._action_groups:
                group._group_actions[:] = [action for action in group._group_actions if action not in first]
            self._first._group_actions += first
            self._optionals.title = "further inputs and outputs"
            self._action_groups.sort(key=lambda group: group is not self._first)
            needed = (f"{action.option_strings[0]} {action.metavar}" for action in first if action.required)
            self.usage = " ".join(["%(prog)s", *needed, "[flags]"])
        return super().format_help()

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see '{self.prog} --help')\n")


def add_options(
    parser: Parser, options_class: type[Options], prefix: str = "", skip: Collection[str] = (), title: str = "settings"
) -> None:
    """One flag per option: ``search_radius`` becomes ``--{prefix}search-radius``. A tuple's flag is repeated."""
    specs = specs_of(options_class)
    for name, spec in specs.items():
        if name in skip:
            continue
        shown = ("off", "on")[spec.default] if spec.kind is bool else "none" if spec.default == () else spec.default
        default = "" if "(default:" in spec.help else f" Default: {'automatic' if shown is None else shown}."
        users = [key for own in specs.values() for key, choice in own.choices.items() if name in choice.options.split()]
        only = f" For {', '.join(users)}." if users else ""
        settings: dict[str, Any] = {"help": (spec.help + only + default).replace("%", "%%"), "default": None}
        if spec.kind is bool:
            settings["action"] = "store_true" if spec.default is False else argparse.BooleanOptionalAction
        else:
            settings |= {
                "type": spec.kind,
                "choices": tuple(spec.choices) or None,
                "action": "append" if spec.many else None,
            }
            settings["metavar"] = None if spec.choices else "NAME" if spec.kind is str else "N"
        group = f"{title} of some methods" if users else title
        if name in specs_of(AtlasOptions) and name != "threads":
            group = "choosing and preparing atlases"
        parser.group(group).add_argument("--" + (prefix + name).replace("_", "-"), **settings)


def options_from(parsed: argparse.Namespace, options_class: type[SomeOptions], prefix: str = "") -> SomeOptions:
    given = {name: getattr(parsed, (prefix + name).replace("-", "_"), None) for name in specs_of(options_class)}
    return options_class(**{name: value for name, value in given.items() if value is not None})


def contrast_file(text: str) -> tuple[str, Path]:
    """The argument type of ``T1=FILE``."""
    contrast, _, path = text.partition("=")
    if not contrast or not path:
        raise argparse.ArgumentTypeError(f"expected CONTRAST=FILE, such as T1=scan.nii.gz, not {text!r}")
    return contrast, user_path(path)


def unique_contrasts(pairs: Iterable[tuple[str, Path]]) -> dict[str, Path]:
    files: dict[str, Path] = {}
    for contrast, path in pairs:
        if contrast in files:
            raise InputError(f"The contrast {contrast} is given twice.")
        files[contrast] = path
    return files


@contextmanager
def progress_display() -> Iterator[ProgressCallback]:
    """A bar on a terminal; one line per step in a log."""
    from tqdm import tqdm

    steps: set[str] = set()
    with tqdm(
        total=1.0, disable=None, leave=False, bar_format="{percentage:3.0f}% |{bar:20}| {remaining} {desc}"
    ) as bar:

        def show(fraction: float, message: str) -> None:
            if not bar.disable:
                bar.set_description_str(message, refresh=False)
                bar.update(fraction - bar.n)
            elif message and message not in steps:
                steps.add(message)
                print(f"{fraction:4.0%} {message}", file=sys.stderr)

        with on_compilation(functools.cache(lambda: bar.write(f"{MESSAGE} ...", file=sys.stderr))):
            yield show


def show_warnings(warnings: Iterable[str], notes: Iterable[str] = ()) -> None:
    for note in notes:
        print(f"patchsynth: note: {note}", file=sys.stderr)
    for warning in warnings:
        print(f"patchsynth: warning: {warning}", file=sys.stderr)
