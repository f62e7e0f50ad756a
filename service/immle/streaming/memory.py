"""What the streaming estimator carries from CPI to CPI, and its form as named arrays."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from immle._types import IntArray, records_of, table_of
from immle.array.error import ArrayError
from immle.clutter.model import Model
from immle.detection.echoes import LINE, NO_LINES, Lines
from immle.detection.starts import NO_STARTS, START, Starts
from immle.detection.steady import NO_STATICS, Statics
from immle.detection.summits import FAVOURITE, NO_FAVOURITES, Favourites
from immle.state import Memory


class Learnt(NamedTuple):
    """One stream's past; the defaults are a cold start.

    Attributes:
        models: The clutter of each stretch of cells that has been seen, by its index.
        dead: The channels that the models leave out.
        other_dead: The CPIs in a row that have had other dead channels than those.
        starts: The last CPI's targets. Those that passed have their place as their `origin`.
        fleeting: Whether the last CPI lost any.
    """

    models: Mapping[int, Model] = MappingProxyType({})
    dead: tuple[int, ...] = ()
    other_dead: int = 0
    cpis: int = 0
    starts: Starts = NO_STARTS
    fleeting: bool = False
    lines: Lines = NO_LINES
    statics: Statics = NO_STATICS
    array_error: ArrayError = ArrayError()
    favourites: Favourites = NO_FAVOURITES

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays by name."""
        arrays = {
            "counts": np.array([max(self.models, default=-1) + 1, self.other_dead, self.cpis, self.fleeting]),
            "dead": np.array(self.dead, np.int64),
            "starts": table_of(self.starts),
            "lines": table_of(self.lines),
            "summits": table_of(self.favourites),
            "static_patterns": self.statics.patterns,
            "static_streaks": self.statics.streaks,
            "array_error": np.array(self.array_error),
        }
        for index, model in self.models.items():
            arrays |= model.to_arrays(f"clutter{index}.")
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Memory) -> "Learnt":
        """Return what `to_arrays` gave; a cold start if it is not there."""
        if type(arrays) is LazyMemory:
            return arrays.learnt
        if "counts" not in arrays:
            return cls()
        stretches, other_dead, cpis, fleeting = arrays["counts"].tolist()
        models = {index: Model.from_arrays(arrays, f"clutter{index}.") for index in range(stretches)}
        return cls(
            {index: model for index, model in models.items() if model},
            tuple(arrays["dead"].tolist()),
            other_dead,
            cpis,
            records_of(arrays["starts"], START),
            bool(fleeting),
            records_of(arrays["lines"], LINE),
            Statics(arrays["static_patterns"], arrays["static_streaks"]),
            ArrayError(*arrays["array_error"].tolist()),
            records_of(arrays["summits"], FAVOURITE),
        )


class LazyMemory(Mapping[str, np.ndarray]):
    """A `key` and the arrays of a `Learnt`, made when they are read: most go straight to the next step."""

    def __init__(self, learnt: Learnt, key: IntArray) -> None:
        self.learnt, self._key = learnt, key

    @cached_property
    def _arrays(self) -> dict[str, np.ndarray]:
        return self.learnt.to_arrays() | {"key": self._key}

    def __getitem__(self, name: str) -> np.ndarray:
        return self._key if name == "key" else self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __reduce__(self) -> Any:
        """Pickle the plain arrays, which later releases can read."""
        return dict, (self._arrays,)
