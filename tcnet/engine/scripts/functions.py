"""Sends a function to another process, with the variables that only its equations name."""

import inspect
import io
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import CodeType, FunctionType

import cloudpickle
import numpy as np

from tcnet.errors import TcnetError


def name_and_text(given: Callable[..., object]) -> tuple[str, str]:
    function = underlying(given)
    try:
        return function.__name__, inspect.getsource(function)
    except OSError:
        return function.__name__, ""


def pack(given: Callable[..., object]) -> bytes:
    """A function with its module search path, its variables and Brian2's present settings."""
    import brian2

    function = underlying(given)
    # A notebook may have made these in an earlier cell.
    settings = float(brian2.defaultclock.dt), brian2.magic_network.schedule, dict(brian2.prefs)
    whole = given, _named_in_strings(function), settings
    stream = io.BytesIO()
    pickle.dump(sys.path, stream)
    try:
        with _by_value(function):
            _Packer(stream, function.__name__).dump(whole)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise TcnetError(
            f"{function.__name__} runs in a process of its own, and uses something that cannot be "
            f"sent there ({error}). Make that inside the function."
        ) from None
    return stream.getvalue()


def unpack(packed: bytes) -> Callable[..., object]:
    """The function that `pack` was given. Its settings become those of this process."""
    import brian2

    stream = io.BytesIO(packed)
    # The pickles come from the parent process, never from a stored file.
    sys.path[:0] = pickle.load(stream)
    given, variables, (dt, schedule, preferences) = _Unpacker(stream).load()
    underlying(given).__globals__.update(variables)
    for name, value in preferences.items():
        if name in brian2.prefs:
            brian2.prefs[name] = value
    brian2.defaultclock.dt, brian2.magic_network.schedule = dt * brian2.second, schedule
    return given


class _Packer(cloudpickle.Pickler):
    """Brian2's own objects, such as `prefs`, go by name: a copy of one would have no effect."""

    def __init__(self, stream: io.BytesIO, name: str) -> None:
        import brian2

        super().__init__(stream)
        shared = ("prefs", "defaultclock", "device", "magic_network")
        self.name, self.shared = name, {id(getattr(brian2, key)): key for key in shared}
        self.kinds = brian2.BrianObject, brian2.Network

    def persistent_id(self, item: object) -> str | None:
        if id(item) not in self.shared and issubclass(type(item), self.kinds):
            raise TcnetError(
                f"{self.name} uses a {type(item).__name__} that was made outside it. Make all "
                "groups, synapses and monitors inside the function."
            )
        return self.shared.get(id(item))


class _Unpacker(pickle.Unpickler):
    def persistent_load(self, name: str) -> object:
        return getattr(sys.modules["brian2"], name)


def underlying(given: object) -> FunctionType:
    """The plain function behind a method or a `partial`."""
    while isinstance(given, partial):
        given = given.func
    if not isinstance(given := getattr(given, "__func__", given), FunctionType):
        raise TcnetError(
            f"Give a model, a script's path, or a function that builds and runs a Brian2 network; "
            f"got {given!r}."
        )
    return given


@contextmanager
def _by_value(function: FunctionType) -> Iterator[None]:
    """The function as it is now, and not as a fresh import of its module would give it."""
    module = sys.modules.get(function.__module__)
    if not module or module.__name__ in cloudpickle.list_registry_pickle_by_value():
        yield
        return
    cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def _named_in_strings(function: FunctionType) -> dict[str, object]:
    """The global variables that Brian2 may look up for the function's equations."""
    import brian2

    kinds = int, float, np.number, np.ndarray, brian2.Function
    found: dict[str, object] = {}
    waiting: list[object] = [function]
    # Each item is kept, so that no other can take its id.
    seen: dict[int, object] = {}
    while waiting:
        if id(item := waiting.pop()) in seen:
            continue
        seen[id(item)] = item
        if isinstance(item, FunctionType) and item.__globals__ is function.__globals__:
            closure = inspect.getclosurevars(item).nonlocals
            waiting += [item.__code__, item.__defaults__, item.__kwdefaults__, closure]
        elif isinstance(item, CodeType):
            waiting += [item.co_consts, *map(function.__globals__.get, item.co_names)]
        elif isinstance(item, tuple | list | dict):
            waiting += item.values() if isinstance(item, dict) else item
        elif isinstance(item, str | brian2.Equations):
            for name in re.findall(r"[^\W\d]\w*", str(item)):
                value = function.__globals__.get(name)
                is_brians = getattr(brian2, name, None) is value
                if not is_brians and (isinstance(value, kinds) or hasattr(value, "_arg_units")):
                    found[name] = value
    return found
