"""Names Brian2's objects after the variables that hold them."""

from collections.abc import Iterator, Sequence
from uuid import UUID

import brian2

from tcnet.engine.scripts.user_code import Call, is_users_object
from tcnet.model.equations.vocabulary import unused_name


class ObjectNames:
    """An object keeps the first name that it gets. One that no variable holds has Brian2's own."""

    def __init__(self) -> None:
        # By their ids, since separate networks can use one name. They are kept alive here.
        self.objects: dict[UUID, brian2.BrianObject] = {}
        self._names: dict[UUID, str] = {}
        self._in_brian: dict[UUID, str] = {}
        # What each variable holds. A list of inputs holds several.
        self.variables: dict[str, set[UUID]] = {}
        # Those that each name has stood for, in Python or in equations.
        self.timed_arrays: dict[str, set[brian2.TimedArray]] = {}

    def learn(self, calls: Sequence[Call]) -> None:
        """Look through the variables of the user's code, outermost first."""
        scopes = [dict(call.frame.f_locals) for call in calls if call.is_users]
        held = [
            (variable, name, item)
            for scope in scopes
            for variable, value in scope.items()
            for name, item in _held(variable, value)
            if not (variable.startswith("_") or name.startswith(("_", f"{variable}__")))
        ]
        # A variable of its own goes before a place in a list.
        for variable, name, item in sorted(held, key=lambda each: each[0] != each[1]):
            if isinstance(item, brian2.TimedArray):
                for each in variable, name:
                    self.timed_arrays.setdefault(each, set()).add(item)
            else:
                self.variables.setdefault(variable, set()).add(item.id)
                self._give(item, name)

    def of(self, item: brian2.BrianObject) -> str:
        self._give(item, item.name)
        return self._names[item.id]

    def is_known(self, item: brian2.BrianObject) -> bool:
        return item.id in self._names

    def called(self, name: str) -> set[UUID]:
        """The ids of all that the user may mean by `name`."""
        own = {key for key, given in self._names.items() if name in (self._in_brian[key], given)}
        return own or self.variables.get(name, set())

    def _give(self, item: brian2.BrianObject, name: str) -> None:
        if item.id not in self._names:
            self._names[item.id] = unused_name(name, {*self._names.values()})
            self.objects[item.id], self._in_brian[item.id] = item, item.name


def _held(variable: str, value: object) -> Iterator[tuple[str, brian2.BrianObject]]:
    """The Brian2 objects in a variable, or one level down in it, each with a name for it."""
    kind = type(value)
    parts: dict[str, object] = {variable: value}
    if isinstance(value, dict):
        parts = {f"{variable}_{key}": part for key, part in value.items()}
    elif kind in (list, tuple):
        parts = {f"{variable}_{k}": part for k, part in enumerate(value[:1000])}  # type: ignore[index]
    elif is_users_object(value):
        prefix = "" if variable == "self" else f"{variable}_"
        parts |= {prefix + key: part for key, part in getattr(value, "__dict__", {}).items()}
    for name, part in parts.items():
        if issubclass(type(part), brian2.BrianObject | brian2.TimedArray) and name.isidentifier():
            yield name, part
