"""Stand-in for Slicer's `qt` module: PySide6 with PythonQt's semantics.

Properties are values, unknown and read-only ones cannot be assigned, and signals connect by C++ signature.
Where PythonQt only logs a wrong signature, this raises.
"""

import types
from functools import cache

from PySide6 import QtCore, QtGui, QtWidgets

_CLASSES = ("QComboBox", "QLineEdit", "QTreeWidgetItem", "QVBoxLayout", "QWidget")


def unwrap(value):
    return value._real if isinstance(value, Proxy) else value


def wrap(value):
    if isinstance(value, list):
        return [wrap(item) for item in value]
    return Proxy(value) if isinstance(value, QtCore.QObject) else value


def _called(function):
    return lambda *arguments: wrap(function(*map(unwrap, arguments)))


@cache
def _declared(kind):
    """A class's properties and its methods' signatures, from Qt's meta-object data."""
    meta = kind.staticMetaObject
    properties = {meta.property(n).name(): meta.property(n).isWritable() for n in range(meta.propertyCount())}
    return properties, {meta.method(n).methodSignature().data().decode() for n in range(meta.methodCount())}


class Proxy:
    def __init__(self, real):
        object.__setattr__(self, "_real", real)

    def __eq__(self, other):
        return self._real is unwrap(other)

    def __hash__(self):
        return id(self._real)

    def _property(self, name):
        """Whether it can be written, or None if there is no such property."""
        return _declared(type(self._real))[0].get(name)

    def _confirmed(self, name):
        confirmed = getattr(type(self._real), "CONFIRMED", None)
        inherited = hasattr(QtWidgets.QWidget, name) or name in _declared(QtWidgets.QWidget)[0]
        if confirmed is not None and name not in confirmed and not inherited:
            raise AttributeError(f"{type(self._real).__name__}.{name} is not confirmed in the real header")

    def __getattr__(self, name):
        self._confirmed(name)
        if self._property(name) is not None:
            return wrap(self._real.property(name))
        member = getattr(self._real, name)
        return _called(member) if callable(member) else member

    def __setattr__(self, name, value):
        self._confirmed(name)
        if not self._property(name):
            raise AttributeError(f"{type(self._real).__name__} has no writable property {name}")
        if not self._real.setProperty(name, unwrap(value)):
            raise ValueError(f"{name} cannot be {value!r}")

    def findChildren(self, className):
        return [Proxy(child) for child in self._real.findChildren(QtCore.QObject) if child.inherits(className)]

    def connect(self, signature, handler):
        real, name = self._real, signature.split("(")[0]
        custom = signature in getattr(real, "SIGNATURES", ())
        if not custom and signature not in _declared(type(real))[1]:
            raise TypeError(f"{type(real).__name__} has no signal {signature}")
        getattr(real, name).connect(lambda *arguments: handler(*map(wrap, arguments)))


def _as_names(answer):
    """A test answers with a list of files, one file, or "" for Cancel."""
    return tuple(str(file) for file in (answer if isinstance(answer, list) else [answer]) if file)


def _item(items, editable, answer):
    """A test answers with an item's place, or with what is typed."""
    assert editable or isinstance(answer, int)
    return items[answer] if isinstance(answer, int) else answer


class Dialogs:
    """Tests queue the answers that a user would give; a question with no answer fails the test."""

    answers = []
    asked = []

    @classmethod
    def answer(cls, question):
        cls.asked.append(question)
        assert cls.answers, f"unexpected dialog: {question}"
        return cls.answers.pop(0)


def module():
    qt = types.ModuleType("qt")
    for name in _CLASSES:
        setattr(qt, name, _called(getattr(QtWidgets, name)))
    qt.QTimer = lambda: Proxy(QtCore.QTimer())
    qt.Qt, qt.QObject, qt.QEvent = QtCore.Qt, QtCore.QObject, QtCore.QEvent
    qt.QColor, qt.QBrush, qt.QHeaderView = QtGui.QColor, QtGui.QBrush, QtWidgets.QHeaderView
    # PythonQt's dialogs return the text alone, not PySide's pair.
    qt.QFileDialog = types.SimpleNamespace(
        getExistingDirectory=lambda parent, caption: str(Dialogs.answer(caption)),
        getOpenFileName=lambda parent, caption, folder, filters: str(Dialogs.answer(caption)),
        getOpenFileNames=lambda parent, caption, folder, filters: _as_names(Dialogs.answer(caption)),
    )
    qt.QInputDialog = types.SimpleNamespace(
        getItem=lambda parent, title, label, items, current, editable: _item(items, editable, Dialogs.answer(label))
    )
    return qt
