"""What one stream carries from CPI to CPI."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from immle.tracking import TrackerState

Memory = Mapping[str, np.ndarray]
"""An estimator's named arrays. Empty when cold."""


@dataclass(frozen=True, eq=False)
class State:
    """The state of one stream; `State()` is cold. `step` returns a new one and leaves the old one whole."""

    memory: Memory = field(default_factory=dict)
    tracker: TrackerState = field(default_factory=TrackerState)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return the state as named numeric arrays, such as `numpy.savez` stores."""
        metric_table = self.tracker.metric_table
        return {
            "version": np.array(1),
            **({} if metric_table is None else {"tracker.metric_table": metric_table}),
            "tracker.table": self.tracker.table,
            "tracker.time_ns": np.array(self.tracker.time_ns),
            "tracker.next_id": np.array(self.tracker.next_id),
            **{f"memory.{name}": array for name, array in self.memory.items()},
        }

    @classmethod
    def from_arrays(cls, arrays: Any) -> Self:
        """Return the state that `to_arrays` gave, or raise a `ValueError`."""
        try:
            if int(arrays["version"]) != 1:
                raise ValueError(f"the state has version {arrays['version']}; this release reads version 1")
            tracker = TrackerState(
                np.array(arrays["tracker.table"]),
                int(arrays["tracker.time_ns"]),
                int(arrays["tracker.next_id"]),
                np.array(arrays["tracker.metric_table"]) if "tracker.metric_table" in arrays else None,
            )
        except KeyError as error:
            raise ValueError(f"the state lacks {error}") from None
        names = [name for name in arrays if name.startswith("memory.")]
        return cls({name.removeprefix("memory."): np.array(arrays[name]) for name in names}, tracker)
