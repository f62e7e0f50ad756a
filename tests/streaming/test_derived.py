"""The cache of what follows from a clutter model."""

import gc
import weakref

import immle
from immle.streaming import derived
from immle_sim import Scene, simulate


def test_the_filters_of_past_models_are_let_go(monkeypatch):
    made, make, state = [], derived.filters_of, None

    def watched(*arguments):
        filters = make(*arguments)
        made.append(weakref.ref(filters.whitening.clutter))
        return filters

    monkeypatch.setattr(derived, "filters_of", watched)
    monkeypatch.setattr(derived, "_IDLE_S", 0.0)
    for frame in simulate(Scene(), seed=11, count=100):
        state, _ = immle.step(state, frame.cpi)
    gc.collect()

    assert len(made) > 10 and sum(each() is not None for each in made) == 1
