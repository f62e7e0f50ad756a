"""A cache of what follows from a clutter model. That is larger than the model, so no state holds it."""

import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable
from functools import cache, partial
from time import monotonic
from typing import NamedTuple

import numpy as np

from immle._types import BoolArray
from immle.clutter.describe import Picture, picture_of
from immle.clutter.filters import Filters, filters_of
from immle.clutter.model import Model, Sums
from immle.detection.search import Responses, responses_of
from immle.streaming.plan import Plan

_MOST_BYTES, _MOST_ENTRIES = 1 << 27, 1024
_IDLE_S = 5.0  # each refit leaves an entry behind, and only its disuse shows that


class Derived(NamedTuple):
    """One model's filters, its search's responses, and what makes its picture: few are published."""

    filters: Filters
    responses: Responses
    picture: Callable[[], Picture]

    @classmethod
    def of(cls, plan: Plan, model: Model, usable: BoolArray) -> "Derived":
        """Return those of a model, for CPIs with these usable pulses."""
        filters = filters_of(model, plan.geometry, usable, plan.remove_static and int(usable.sum()) > 1)
        picture = cache(partial(picture_of, model._replace(sums=Sums()), weakref.proxy(plan.geometry)))
        return cls(filters, responses_of(filters.whitening, plan.geometry), picture)

    @property
    def nbytes(self) -> int:
        """The memory that it takes."""
        arrays = *self.filters.whitening, *self.filters, *self.responses
        return sum(array.nbytes for array in arrays if isinstance(array, np.ndarray))


class _Cache:
    """The entries in the order of their last use, each with the time of that."""

    def __init__(self) -> None:
        self._entries: OrderedDict[object, tuple[Derived, float]] = OrderedDict()
        self._bytes, self._lock = 0, threading.Lock()

    def get(self, plan: Plan, model: Model, usable: BoolArray) -> Derived:
        key, now_s = (weakref.ref(plan), model.status.stamp, usable.tobytes()), monotonic()
        with self._lock:
            if entry := self._entries.pop(key, None):
                derived = entry[0]
            else:
                derived = Derived.of(plan, model, usable)
                self._bytes += derived.nbytes
                self._make_room(now_s)
            self._entries[key] = derived, now_s
        return derived

    def _make_room(self, now_s: float) -> None:
        while self._entries:
            oldest, used_s = next(iter(self._entries.values()))
            is_full = self._bytes > _MOST_BYTES or len(self._entries) >= _MOST_ENTRIES
            if not is_full and now_s < used_s + _IDLE_S:
                return
            self._entries.popitem(last=False)
            self._bytes -= oldest.nbytes


derived_from = _Cache().get
