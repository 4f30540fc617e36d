"""The data of translated code: one flat array of 8-byte words, which a plain copy saves and restores."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tunewright.base.arrays import Array

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Routine = Callable[[Floats, int], None]  # the address of other machine code

_WORD = 8


class Record:
    """Subclasses declare fields of the kinds above, float and int. An array is stored as its distance from the
    record's start, and its length."""

    @classmethod
    @cache
    def layout(cls) -> dict[str, tuple[int, Any]]:
        """Each field's word and kind."""
        return {name: (2 * i, kind) for i, (name, kind) in enumerate(cls.__annotations__.items())}


class Records:
    """Copies of a record, a row each. Indexing by a field's name gives a view, copy × item."""

    def __init__(self, record: type[Record], sizes: Mapping[str, int], count: int = 1) -> None:
        """`sizes` has the length of each array that lies within the record."""
        self._layout = record.layout()
        self._spans = {name: slice(word, word + 1) for name, (word, _) in self._layout.items()}
        end = 2 * len(self._layout)
        for name, size in sizes.items():
            self._spans[name], end = slice(end, end + size), end + size
        self.words = np.zeros((count, end))
        self._attached: dict[str, Any] = {}
        for name in sizes:
            self._point(name, self._spans[name].start, sizes[name])

    def copies(self, count: int) -> "Records":
        """Of the first row. Arrays outside it must be attached again."""
        other = object.__new__(Records)
        other._layout, other._spans, other._attached = self._layout, self._spans, {}
        other.words = np.repeat(self.words[:1], count, axis=0)
        return other

    def __getitem__(self, name: str) -> Array:
        view = self.words[:, self._spans[name]]
        return view if self._layout[name][1] in (float, Floats) else view.view(np.int64)

    def __setitem__(self, name: str, value: Any) -> None:
        self[name][:] = value

    def _point(self, name: str, distance: Any, length: int) -> None:
        word, wholes = self._layout[name][0], self.words.view(np.int64)
        wholes[:, word], wholes[:, word + 1] = distance, length

    def name_part(self, name: str, whole: str, part: slice) -> None:
        """Make an array a stretch of another."""
        first = self._spans[whole].start
        self._spans[name] = slice(first + part.start, first + part.stop)
        self._point(name, first + part.start, part.stop - part.start)

    def attach(self, name: str, array: NDArray[Any], is_shared: bool = False) -> None:
        """Make an array one that lies outside. Each copy gets its own row of it, unless it is shared."""
        assert array.flags.c_contiguous and array.itemsize == _WORD
        self._attached[name] = array, is_shared
        own = array.size if is_shared else array[0].size
        drift = np.arange(len(self.words)) * (own * (not is_shared) - self.words.shape[1])
        self._point(name, (array.ctypes.data - self.words.ctypes.data) // _WORD + drift, own)

    def take(self, words: Array) -> None:
        """Become these rows, or all become this one, keeping the arrays attached here."""
        self.words[:] = words
        for name, (array, is_shared) in self._attached.items():
            self.attach(name, array, is_shared)

    @property
    def addresses(self) -> range:
        first, size = self.words.ctypes.data, self.words.shape[1] * _WORD
        return range(first, first + len(self.words) * size, size)
