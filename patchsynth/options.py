"""How options are declared. A default, its valid range and its help are written once, in a frozen dataclass.

The command line and the Slicer panels are built from these declarations, so this file must stay light to import.
"""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from .errors import InputError


@dataclass(frozen=True)
class Choice:
    """One value of an option, under the title that panels show.

    ``options`` names, with spaces between, the further options that only it and other choices that name them use.
    """

    title: str
    options: str = ""


@dataclass(frozen=True)
class OptionSpec:
    """What an option accepts. With ``many`` it takes a tuple of such values, or one alone."""

    default: Any
    help: str
    kind: type
    low: float | None
    high: float | None
    choices: Mapping[str, Choice]
    many: bool

    def flag(self, name: str) -> str:
        """How the command line spells a change to the option ``name``."""
        return ("--no-" if self.default is True else "--") + name.replace("_", "-")

    def checked(self, name: str, value: Any) -> Any:
        if value is None and self.default is None:
            return None
        if self.many:
            values = value if isinstance(value, (tuple, list)) else (value,)
            return tuple(self._checked_item(name, item) for item in values)
        return self._checked_item(name, value)

    def _checked_item(self, name: str, value: Any) -> Any:
        accepted, wording = _KINDS[self.kind]
        if not isinstance(value, accepted) or (isinstance(value, bool) and self.kind is not bool):
            raise InputError(f"{name} must be {wording}, not {value!r}.")
        if self.choices and value not in self.choices:
            raise InputError(f"{name} must be one of {', '.join(self.choices)}; not {value!r}.")
        if self.kind in (int, float):
            low, high = (-math.inf if self.low is None else self.low), (math.inf if self.high is None else self.high)
            if not (low <= value <= high and abs(value) != math.inf):
                raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}.")
        return self.kind(value)


_KINDS: dict[type, tuple[Any, str]] = {
    bool: (bool, "true or false"),
    int: (numbers.Integral, "a whole number"),
    float: (numbers.Real, "a number"),
    str: (str, "text"),
}


def option(
    default: Any,
    help: str,
    *,
    kind: type | None = None,
    low: float | None = None,
    high: float | None = None,
    choices: Mapping[str, Choice | str] | tuple[str, ...] = (),
    many: bool = False,
) -> Any:
    """Declare a field. A default of None means "automatic", and needs ``kind``, as does a tuple."""
    titled = choices if isinstance(choices, Mapping) else {name: name.capitalize() for name in choices}
    named = {name: choice if isinstance(choice, Choice) else Choice(choice) for name, choice in titled.items()}
    spec = OptionSpec(default, help, kind or type(default), low, high, named, many)
    return dataclasses.field(default=default, metadata={"spec": spec})


@dataclass(frozen=True, kw_only=True)
class Options:
    """The base of every job's options."""

    threads: int | None = option(None, "Threads to use (default: all cores).", kind=int, low=1, high=1024)

    def __post_init__(self) -> None:
        for name, spec in specs_of(type(self)).items():
            object.__setattr__(self, name, spec.checked(name, getattr(self, name)))


SomeOptions = TypeVar("SomeOptions", bound=Options)


def options_or_default(given: object, options_class: type[SomeOptions], argument: str = "options") -> SomeOptions:
    """What a job was given as its ``argument``, if that is of the right class."""
    if given is None:
        return options_class()
    if not isinstance(given, options_class):
        wanted = options_class.__name__
        found = f"the class {given.__name__}" if isinstance(given, type) else type(given).__name__
        hint = f" Write {wanted}(**settings)." if isinstance(given, dict) else ""
        raise InputError(f"The argument '{argument}' must be {wanted}(...) or None, not {found}.{hint}")
    return given


def specs_of(options_class: type[Options]) -> dict[str, OptionSpec]:
    return {field.name: field.metadata["spec"] for field in dataclasses.fields(options_class)}


def unused_options(options_class: type[Options], values: Mapping[str, Any]) -> set[str]:
    """The options that belong to other methods or models than those that ``values`` holds."""
    unused = set()
    for name, spec in specs_of(options_class).items():
        own = {value: set(choice.options.split()) for value, choice in spec.choices.items()}
        if own:
            unused |= set().union(*own.values()) - own.get(values.get(name, spec.default), set())
    return unused


def ignored_options(*variants: Options) -> tuple[str, ...]:
    """A warning for each option that was set, but that none of these variants of the same options uses."""
    first, specs = variants[0], specs_of(type(variants[0]))
    unused = set.intersection(*(unused_options(type(first), vars(variant)) for variant in variants))
    changed = [name for name in specs if name in unused and getattr(first, name) != specs[name].default]
    return tuple(f"The option {name} was ignored: the chosen method does not use it." for name in changed)
