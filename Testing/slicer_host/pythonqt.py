"""PySide6 objects as PythonQt shows them. What would fail or do nothing in Slicer raises here."""

import enum
import inspect
import re
from typing import ClassVar

import shiboken6
from PySide6 import QtCore

slot_errors = []
"""Exceptions that escaped from slots. PythonQt only prints them; the tests fail on them."""


class StandIn:
    """A base for imitations of Slicer's and CTK's classes, listed before their Qt base.

    Modules see the Qt base, and only what is listed here, which must be what the C++ header offers to Python.
    """

    PROPERTIES: ClassVar = ()
    METHODS: ClassVar = ()
    SIGNALS: ClassVar = ()

    def listeners(self, signature):
        assert signature in declared(self, "SIGNALS"), f"{type(self).__name__} has no signal {signature}"
        return self.__dict__.setdefault("_listeners", {}).setdefault(signature, [])

    def fire(self, signature, *args):
        if not self.signalsBlocked():
            for slot in list(self.listeners(signature)):
                slot(*args)


def declared(target, kind):
    return [name for base in type(target).__mro__ for name in vars(base).get(kind, ())]


class Flag(int):
    """An enum value: a plain int to the module, which remembers its type for PySide6."""

    def __new__(cls, original):
        flag = super().__new__(cls, original.value)
        flag._original = original
        return flag

    def __or__(self, other):
        return Flag(self._original | other._original)


def wrap(value):
    if isinstance(value, enum.Enum):
        return Flag(value)
    if isinstance(value, (list, tuple)):
        return tuple(map(wrap, value))
    return Wrapper(value) if isinstance(value, shiboken6.Shiboken.Object) else value


def unwrap(value):
    """The PySide6 object behind what a module holds."""
    if isinstance(value, Flag):
        return value._original
    if isinstance(value, (list, tuple)):
        return [unwrap(item) for item in value]
    return value._target if isinstance(value, (Wrapper, WrappedClass)) else value


def _call(function):
    def call(*args, **keywords):
        if keywords:
            raise ValueError(f"PythonQt takes no keyword arguments: {keywords}")
        return wrap(function(*map(unwrap, args)))

    return call


class _Slot:
    """A connected callable. Like PythonQt, it drops the arguments that a plain function has no room for."""

    def __init__(self, function, count):
        self.function, self.count = function, count
        if inspect.isfunction(function) or inspect.ismethod(function):
            parameters = inspect.signature(function).parameters.values()
            if not any(p.kind is p.VAR_POSITIONAL for p in parameters):
                self.count = min(count, sum(p.kind is p.POSITIONAL_OR_KEYWORD for p in parameters))

    def __call__(self, *args):
        try:
            self.function(*map(wrap, args[: self.count]))
        except Exception as error:
            slot_errors.append(error)


class _Signal:
    _connections: ClassVar = []

    def __init__(self, target, signature):
        self._target, self._signature = target, signature
        self._types = re.findall(r"[^(),]+", signature)[1:]

    def connect(self, function):
        slot = _Slot(function, len(self._types))
        if self._signature in declared(self._target, "SIGNALS"):
            self._target.listeners(self._signature).append(slot)
            self._connections.append((self, slot, None))
        else:
            names = ", ".join(f"a{index}" for index in range(len(self._types)))
            # PySide6 picks among a signal's overloads by the slot's exact number of parameters.
            exact = eval(f"lambda {names}: slot({names})", {"slot": slot})
            handle = getattr(self._target, self._signature.partition("(")[0]).connect(exact)
            self._connections.append((self, slot, handle))
        return True

    def disconnect(self, function=None):
        for entry in list(self._connections):
            signal, slot, handle = entry
            same = signal._target is self._target and signal._signature == self._signature
            if same and function in (None, slot.function):
                self._connections.remove(entry)
                if handle is None:
                    self._target.listeners(self._signature).remove(slot)
                else:
                    QtCore.QObject.disconnect(handle)
        return True


_signals_of = {}


def _signatures(target):
    if type(target) not in _signals_of:
        meta = target.metaObject()
        methods = [meta.method(index) for index in range(meta.methodCount())]
        signals = [m.methodSignature().data().decode() for m in methods if m.methodType() == m.MethodType.Signal]
        _signals_of[type(target)] = declared(target, "SIGNALS") + signals
    return _signals_of[type(target)]


def _meta_property(target, name):
    if isinstance(target, QtCore.QObject) and (index := target.metaObject().indexOfProperty(name)) >= 0:
        return target.metaObject().property(index)
    return None


class Wrapper:
    """Properties come before methods, and nothing can be added."""

    def __init__(self, target):
        object.__setattr__(self, "_target", target)

    def __getattr__(self, name):
        target = self._target
        if not self:
            raise ValueError(f"Trying to read '{name}' of a destroyed {type(target).__name__}")
        if name in declared(target, "PROPERTIES"):
            return wrap(getattr(target, name))
        if name in declared(target, "METHODS"):
            return _call(getattr(target, name))
        if isinstance(target, QtCore.QObject):
            if name == "name" or _meta_property(target, name) is not None:
                return wrap(target.property("objectName" if name == "name" else name))
            if name == "className":
                return lambda: type(target).__name__
            if name in ("connect", "disconnect"):
                return lambda signature, *slot: getattr(self._signal(signature), name)(*slot)
            for signature in _signatures(target):
                if signature.partition("(")[0] == name:
                    return _Signal(target, signature)
        qt_class = next(base for base in type(target).__mro__ if base.__module__.startswith("PySide6"))
        if name.startswith("_") or not hasattr(qt_class, name):
            raise AttributeError(f"{type(target).__name__} has no attribute named '{name}' in PythonQt")
        member = getattr(target, name)
        return _call(member) if callable(member) else wrap(member)

    def __setattr__(self, name, value):
        target, name = self._target, "objectName" if name == "name" else name
        if name in declared(target, "PROPERTIES"):
            setattr(target, name, unwrap(value))
            return
        meta = _meta_property(target, name)
        if meta is None or not meta.isWritable() or name == "singleShot":
            raise AttributeError(f"'{name}' is not a writable property of {type(target).__name__}")
        if not meta.write(target, unwrap(value)):
            raise AttributeError(f"'{name}' of {type(target).__name__} does not accept {value!r}")

    def _signal(self, signature):
        signature = QtCore.QMetaObject.normalizedSignature(signature).data().decode()
        if signature not in _signatures(self._target):
            raise ValueError(f"{type(self._target).__name__} has no signal {signature}")
        return _Signal(self._target, signature)

    def __bool__(self):
        return shiboken6.isValid(self._target)

    def __eq__(self, other):
        return isinstance(other, Wrapper) and (self._target is other._target or self._target == other._target)

    def __hash__(self):
        return id(self._target)


class WrappedClass:
    """A class of the ``qt`` namespace. ``overrides`` replace static functions, such as those that open dialogs."""

    def __init__(self, target, **overrides):
        self._target = target
        vars(self).update(overrides)

    def __call__(self, *args, **keywords):
        return _call(self._target)(*args, **keywords)

    def __getattr__(self, name):
        member = getattr(self._target, name)
        if isinstance(member, type):
            raise AttributeError(f"Write the enum value without its scope '{name}', which Qt 5's PythonQt lacks")
        if name == "singleShot":
            return lambda milliseconds, function: member(milliseconds, lambda: _Slot(function, 0)())
        return _call(member) if callable(member) else wrap(member)
