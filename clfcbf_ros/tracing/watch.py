"""Tests that something has not changed, made quick enough to run in every control step."""

from __future__ import annotations

import ctypes
import operator
from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from clfcbf_ros.jit.calls import word_at
from clfcbf_ros.jit.compiler import compiled_lean

_WORD = ctypes.sizeof(ctypes.c_void_p)
# Fewer tests than this are quicker in Python than the call that would do them all. An array that is
# larger than this is quicker to compare as a whole.
_FEW, _MOST_BYTES = 5, 1024


class Watch(NamedTuple):
    """A test that `name` has not changed.

    Attributes:
        test: Python text about {0} and {1}, which are `objects`.
        words: If there are any, the test holds while each of these addresses holds its number.
    """

    name: str
    test: str
    objects: tuple[Any, ...]
    words: tuple[tuple[int, int], ...] = ()


def watch_field(name: str, owner: Any, field: str, value: Any) -> Watch:
    """Watch a field that CPython keeps inside the object, such as a function's code."""
    memory = (ctypes.c_ssize_t * (type(owner).__basicsize__ // _WORD)).from_address(id(owner))
    places = [id(owner) + k * _WORD for k, word in enumerate(memory) if word == id(value)]
    words = tuple((place, id(value)) for place in places if _WORD == 8)
    return Watch(name, f"{{0}}.{field} is {{1}}", (owner, value), words)


def watch_array(name: str, array: np.ndarray) -> Watch:
    """Watch an array's entries."""
    content, first, words = array.tobytes(), array.ctypes.data, ()
    is_whole_words = array.flags.c_contiguous and not (first % 8 or len(content) % 8)
    if is_whole_words and len(content) <= _MOST_BYTES:
        numbers = np.frombuffer(content, np.int64).tolist()
        words = tuple((first + 8 * k, number) for k, number in enumerate(numbers))  # type: ignore[assignment]
    return Watch(name, "{0}.tobytes() == {1}", (array, content), words)


def all_hold(watches: Iterable[Watch], first: Callable[[], bool]) -> Callable[[], bool]:
    """Return a function that tells whether `first()` and all these tests hold.

    It is written out as one expression, in which compiled code compares all the words.
    """
    watches = list(watches)  # They keep the objects alive, whose memory is read.
    scope: dict[str, Any] = {"same": _same, "first": first, "watches": watches}
    tests, words = {"first()": None}, [watch.words for watch in watches if watch.words]
    if by_words := len(words) >= _FEW and hasattr(_same_words, "compile"):
        table = np.unique(np.concatenate(words), axis=0).astype(np.int64, order="C")
        scope["same_words"], tests["same_words()"] = partial(compile_watch(), table), None
    for watch in watches:
        if not (by_words and watch.words):
            names = [f"o{id(each)}" for each in watch.objects]
            scope.update(zip(names, watch.objects, strict=True))
            tests[watch.test.format(*names)] = None
    body = f"try: return {' and '.join(tests)}\n except Exception: return False"
    exec(f"def holds():\n {body}", scope)
    return scope["holds"]  # type: ignore[no-any-return]


def holds(watch: Watch) -> bool:
    """Tell whether one test holds."""
    try:
        return bool(_as_function(watch.test)(*watch.objects))
    except Exception:
        return False


def compile_watch() -> Any:
    """Return the machine code that compares words, so that no step has to wait for it."""
    function: Any = _same_words
    return function.compile("(int64[:, ::1],)") if hasattr(function, "compile") else function


@lru_cache(1024)
def _as_function(test: str) -> Any:
    return eval(f"lambda a, b=None: {test.format('a', 'b')}", {"same": _same})


def _same(now: Any, before: list[Any]) -> bool:
    return len(now) == len(before) and all(map(operator.is_, now, before))


@compiled_lean
def _same_words(table: Any) -> bool:
    differences = 0
    for k in range(len(table)):
        differences |= word_at(table[k, 0]) ^ table[k, 1]
    return differences == 0
