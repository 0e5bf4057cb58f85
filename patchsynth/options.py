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
class OptionSpec:
    """What an option accepts. With ``many`` it takes a tuple of such values, or one alone."""

    default: Any
    help: str
    kind: type
    low: float | None = None
    high: float | None = None
    titles: Mapping[str, str] = dataclasses.field(default_factory=dict)
    many: bool = False

    @property
    def choices(self) -> tuple[str, ...]:
        return tuple(self.titles)

    def flag(self, name: str) -> str:
        """How the command line spells a change to the option ``name``."""
        return ("--no-" if self.default is True else "--") + name.replace("_", "-")

    def users_among(self, other: OptionSpec) -> set[str]:
        """The choices of another option that alone use this one, if its help starts with them: "joint, unpaired: "."""
        named = set(self.help.partition(":")[0].split(", "))
        return named if named <= set(other.choices) else set()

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
    choices: Mapping[str, str] | tuple[str, ...] = (),
    many: bool = False,
) -> Any:
    """Declare a field. A default of None means "automatic", and needs ``kind``, as does a tuple.

    ``choices`` may give each choice the title that panels show.
    """
    titles = choices if isinstance(choices, Mapping) else {choice: choice.capitalize() for choice in choices}
    spec = OptionSpec(default, help, kind or type(default), low, high, titles, many)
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
