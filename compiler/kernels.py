"""Has numba compile the loops that numpy is too slow for. docs/architecture.md gives the rules.

A *kernel* is a function that Python calls, and a *helper* is one that kernels share. Each kernel
is compiled once, for the types in its annotations, and saved. No later call can compile it again.
"""

import functools
import hashlib
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType
from typing import Any, TypeVar, cast, get_args

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
_SCALARS = {float: "float64", int: "int64", bool: "boolean"}
# Sums may be reordered, but NaN and infinity keep their meaning, as they have in numpy.
_LIBERTIES = "contract", "reassoc", "nsz"
_unchecked: set[Callable[..., Any]] = set()
_lengthy: set[Callable[..., Any]] = set()
_helpers: dict[Callable[..., Any], bool] = {}  # and whether numba has been told of each
_loaders: list[tuple[str, Callable[[], Any]]] = []  # with the name of its module
unsaved: set[str] = set()  # those that the next start will have to compile again


def helper(function: Function) -> Function:
    """Kernels may call it. It stays plain Python for anyone else."""
    _helpers[function] = False
    return function


def unchecked(function: Function) -> Function:
    """Its indices are not checked, so that the processor can run several rounds of a loop at once.

    It goes under `kernel` or `helper`. The function must assert its arrays' shapes itself.
    """
    _unchecked.add(function)
    return function


def lengthy(function: Function) -> Function:
    """Under `kernel`: other threads go on while it runs. For a brief one, that only costs time."""
    _lengthy.add(function)
    return function


def kernel(function: Function) -> Function:
    """Compiled when first called. An index out of range raises `IndexError`."""
    kinds = [get_args(each.annotation)[1:] for each in _parameters(function)]
    load = functools.cache(lambda: _compiled(function))
    _loaders.append((function.__module__, load))

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return load()(*arguments)
        except TypeError:  # such as an array of whole numbers, or one that is read-only
            if function.__annotations__.get("return", True) is None:
                raise  # it works in place, and would do so on a copy
            pairs = zip(arguments, kinds, strict=True)
            return load()(*(np.require(x, kind[0], "W") if kind else x for x, kind in pairs))

    return cast(Function, call)


def load_kernels(*packages: str) -> None:
    """Those of every module imported so far, or of some, so that no later call has to wait."""
    for module, load in _loaders:
        if module.startswith(packages or ""):
            load()


def dispatchers() -> list[Any]:
    """numba's own object for each kernel of every module imported so far."""
    return [load() for _, load in _loaders]


def _compiled(function: Callable[..., Any]) -> Any:
    import numba

    from nullwing.compiler.saved_kernels import look_in_read_only_folders

    look_in_read_only_folders()
    if numba.config.DISABLE_JIT:
        return function
    parts = list(_reached(function))
    for part in parts:
        if callable(part) and _helpers.get(part) is False:
            numba.extending.register_jitable(forceinline=True, **_options(part))(part)
            _helpers[part] = True
    signature = tuple(
        numba.types.Array(getattr(numba.types, kind[0]), kind[1], "A")
        if (kind := get_args(each.annotation)[1:])
        else getattr(numba.types, _SCALARS[each.annotation])
        for each in _parameters(function)
    )
    # Its name is to change with all that it is made from. numba would miss a helper elsewhere.
    texts = [_text_of(part) for part in parts] + ["lengthy"] * (function in _lengthy)
    texts += [numba.__version__, Path(function.__code__.co_filename).read_text("utf-8")]
    function.__qualname__ += "_" + hashlib.sha256(repr(texts).encode()).hexdigest()[:12]
    make = functools.partial(numba.njit, function, nogil=function in _lengthy, **_options(function))
    try:
        dispatcher = make(cache=True)
        try:
            dispatcher.compile(signature)
        except Exception:  # what was saved is damaged, as by a power cut; this forgets it
            dispatcher.recompile()
            dispatcher.compile(signature)
    except (RuntimeError, OSError):  # it has nowhere to save it
        unsaved.add(function.__name__)
        dispatcher = make()
        dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher


def _options(function: Callable[..., Any]) -> dict[str, object]:
    checked = function not in _unchecked
    return {"fastmath": set(_LIBERTIES), "error_model": "numpy", "boundscheck": checked}


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    return list(inspect.signature(function).parameters.values())


def _reached(function: Callable[..., Any]) -> Iterator[object]:
    """The function, and the helpers and constants that it names, at any depth."""
    yield function
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if inspect.isfunction(value) and value in _helpers:
            yield from _reached(value)
        elif isinstance(value, int | float | tuple):
            yield value
        elif isinstance(value, np.ndarray):
            yield value.tolist()


def _text_of(part: object) -> str:
    if not inspect.isfunction(part):
        return repr(part)
    code: CodeType = part.__code__
    return repr((code.co_code, code.co_consts, code.co_names, part in _unchecked, _LIBERTIES))
