"""One CPI's work on all its stretches: the targets in each one's clutter, and that clutter from the rest."""

import numpy as np

from immle._types import BoolArray, ComplexArray, FloatArray, joined
from immle.array import dither
from immle.array.screening import Screened
from immle.clutter import change, learning
from immle.clutter.model import Model, Training
from immle.detection import echoes, steady, summits
from immle.detection.budget import Budget
from immle.detection.cells import CELL, Cells, Findings
from immle.detection.cube import Cube
from immle.detection.significance import WORST_ERROR
from immle.detection.tally import tally
from immle.detection.verdict import Verdict, verdict_on
from immle.streaming.memory import Learnt
from immle.streaming.plan import Plan
from immle.streaming.stretch import Stretch

_YOUNG = 16  # CPIs, before which a lone cell's spectrum is too rough to show a change
_COLD_PASSES = 3  # of finding targets and learning the clutter from the rest, before a first CPI's answer


class Scan:
    """Makes the scan as it is constructed. Stretches without a usable cell have no entries.

    Attributes:
        models, used: Each stretch's clutter: as it is kept, and as this CPI's targets were found in it.
        taught: The stretches that have added this CPI to what they knew.
        cells: Those of all findings, with zeros where there are none.
    """

    verdict: Verdict
    cells: Cells

    def __init__(self, plan: Plan, past: Learnt, screened: Screened, count: int | None) -> None:
        data, usable, _, powers = screened
        dither.dither(data, powers.max(), past.cpis)
        self.plan, self._lines, self._favourites = plan, past.lines, past.favourites
        self.statics, is_steady, prominent, changes = steady.survey(
            past.statics, screened, plan.ends, plan.remove_static
        )
        fewest = np.array([count or 0]) if len(data) == 1 else (prominent & is_steady).astype(np.int64)
        noise = dither.white_noise(data[0].size + len(data), past.cpis)
        known = (
            is_steady,
            prominent,
            changes,
            summits.is_recurring(past.favourites, len(data)),
            fewest,
            past.starts,
        )
        budget = Budget.of(plan.settings.time_budget_s)
        self.cube = Cube(data, powers, *known, noise, past.fleeting, past.cpis, budget)
        given = plan.settings.array_error
        error = min(past.array_error.variance(), WORST_ERROR) if given is None else float(given) ** 2
        self.stretches = {
            index: Stretch(plan, cells, self.cube, usable, error, bool(count))
            for index, cells in enumerate(plan.stretches)
            if np.count_nonzero(powers[cells.start : cells.stop])
        }
        self.models, self.used = dict(past.models), dict(past.models)
        self.findings: dict[int, Findings] = {}
        self.taught: list[int] = []

        if warm := [index for index in self.stretches if index in self.models]:
            self._examine(warm, None, True)
        if cold := [index for index in self.stretches if index not in warm or not self._learn(index)]:
            self._start_cold(cold)
        if count and len(data) > 1:
            self._fill(count)

    def _learn(self, index: int) -> bool:
        """Pool a stretch's clutter, and return whether its targets stand.

        A CPI whose clutter is plainly another teaches nothing, and is estimated from itself unless it has
        just the last one's targets, or as many of them as were asked for. A few such CPIs in a row are a
        change of clutter.
        """
        stretch, model, training = self.stretches[index], self.models[index], self._training(index, False)
        deviations = change.surprise(model.moments, *training.cpis[0].tolist())
        if self.plan.lone and model.status.age < _YOUNG and not model.is_white:
            deviations = 0.0  # so few samples misjudge a spectrum by more than a change would
        cusum, is_crowded = change.cusum(model.status.cusum, deviations), stretch.is_crowded(self._free)
        if (cusum, is_crowded) != (model.status.cusum, model.status.is_crowded):
            model = model._replace(status=model.status._replace(cusum=cusum, is_crowded=is_crowded))
        if change.has_changed(cusum) or (deviations > change.OUTLIER and model.status.age == 1):
            del self.models[index]
            return False
        if deviations > change.OUTLIER:
            self.models[index], held = model, self.findings[index].targets["held"]
            is_counted = self.plan.lone and 0 < self.cube.fewest.sum() <= np.count_nonzero(held)
            return bool(is_counted or (held.all() and len(held) == len(self.cube.starts)))
        self.models[index] = stretch.taught(model, training)
        self.taught.append(index)
        return True

    def _start_cold(self, indices: list[int]) -> None:
        """Alternate between the targets and the clutter of this CPI alone, from white clutter."""
        lone, unseen = self.plan.lone, {}
        for index in indices:
            self.used[index] = self.stretches[index].white_model()
        for passes in range(_COLD_PASSES):
            self._examine(indices, None if lone else 1, False)
            if crowded := [index for index in indices if self.stretches[index].is_crowded(self._free)]:
                self._examine(crowded, None, False)
            elif not (lone or passes):
                unseen = self._cross_check(indices)
            for index in indices:
                training, statistics = self._training(index, True), Training().statistics
                if passes == _COLD_PASSES - 1:  # earlier searches were in too rough a model
                    statistics = training.statistics + unseen.get(index, 0.0)
                for _ in range(2):  # the Doppler spectrum must be known before the rest can be measured
                    self.used[index] = self._fresh(index, training._replace(statistics=statistics))
            is_plain = not lone and all(self.used[index].is_noise or index in crowded for index in indices)
            if is_plain or self.cube.budget.is_spent:
                break
        self._examine(indices, None, False)
        for index in indices:
            if index not in self.models:
                self.models[index] = self._fresh(index, self._training(index, True))

    def _fresh(self, index: int, training: Training) -> Model:
        """Return the model of one CPI's training alone."""
        return self.stretches[index].taught(learning.emptied(self.used[index]), training)

    def _cross_check(self, indices: list[int]) -> dict[int, FloatArray]:
        """Mark the things in each half of the stretches that the other halves' clutter does not explain.

        A target that stronger clutter hid from the first pass would otherwise be learnt with it. Returns the
        histograms of the other cells' searches, which show how a model does on cells that it has not seen.
        """
        halves, stretch = [self.stretches[index].halves() for index in indices], self.stretches[indices[0]]
        found = []
        for side in 0, 1:
            cells = np.concatenate([pair[side].inner_cells() for pair in halves])
            if not len(cells := cells[self._free[cells]]):
                return {}
            model, data = self.used[indices[0]], self.cube.data[stretch.thinned(cells, 0)]
            for _ in range(3):
                training = Training(
                    stretch.without(model, data, self._echoes), stretch.usable, cpis=np.zeros((1, 2))
                )
                model = stretch.taught(learning.emptied(model), training)
            found += [(pair[1 - side], pair[1 - side].examine(model, 1, False)) for pair in halves]
        verdict = self._verdict(
            [each for _, each in sorted(found, key=lambda pair: pair[0].cells.start)], False
        )
        self._free &= ~verdict.occupied
        counts = []
        for half, each in found:
            skirts = self._in_skirts(each.cells, verdict) | self._in_skirts(each.cells, self.verdict)
            counts.append(each.statistics[self._free[half.part] & ~skirts].sum(0, float))
        return {index: counts[place] + counts[place + len(indices)] for place, index in enumerate(indices)}

    def _fill(self, count: int) -> None:
        """Give a target to the likeliest cells without one, until there are `count`."""
        if (lacking := count - np.count_nonzero(self.verdict.passes & self.verdict.distinct)) <= 0:
            return
        peaks, fewest = self.cells["peak"], self.cube.fewest
        likeliest = np.argsort(-peaks)[:lacking]
        fewest[likeliest[peaks[likeliest] > 0]] = 1
        self._examine(
            [index for index, each in self.stretches.items() if fewest[each.part].any()], None, True
        )

    def _examine(self, indices: list[int], most: int | None, learnt: bool) -> None:
        """Find the targets of some stretches, and then which of all cells can teach."""
        plan, findings = self.plan, self.findings
        for index in indices:
            findings[index] = self.stretches[index].examine(self.used[index], most, not learnt)
        self.verdict = self._verdict([findings[index] for index in sorted(findings)], learnt)
        self.cells = joined(
            [
                findings[n].cells if n in findings else np.zeros(len(each), CELL)
                for n, each in enumerate(plan.stretches)
            ]
        )
        self._free = self.cube.powers > 0  # a lone cell teaches what its targets leave
        if plan.lone:
            self._echoes, self._clear = self._missed_echoes(), self._free
        else:
            self._free &= ~self.verdict.occupied
            self._echoes = echoes.of_strongest(self.verdict, self.cube.data, plan.geometry)
            self._clear = ~self._in_skirts(self.cells, self.verdict)

    def _in_skirts(self, cells: Cells, verdict: Verdict) -> BoolArray:
        things = verdict.targets["place"][verdict.is_thing & verdict.distinct]
        return echoes.in_skirts(cells, things, self.plan.geometry.manifold)

    def _verdict(self, found: list[Findings], learnt: bool) -> Verdict:
        plan, targets = self.plan, joined([each.targets for each in found])
        profiles = np.concatenate([each.profiles for each in found]) if found[1:] else found[0].profiles
        manifold, threshold = plan.geometry.manifold, plan.thresholds.line
        return verdict_on(targets, profiles, self.cube, manifold, threshold, plan.lone, learnt)

    def _missed_echoes(self) -> ComplexArray:
        """Return the echoes that lone cells may hold unseen."""
        places = self._lines["place"]
        if np.count_nonzero(self.cube.recurring):
            places = np.concatenate((places, self._favourites["place"][self.cube.recurring]))
        return echoes.of_missed(places, self.verdict, self.plan.geometry)

    def _training(self, index: int, is_new: bool) -> Training:
        """Return what a stretch has to teach. Cells in the skirts of things show nothing of the searches."""
        stretch, model, found = self.stretches[index], self.used[index], self.findings[index]
        cells = stretch.without(model, stretch.training_cells(model, found, self._free, is_new), self._echoes)
        part = stretch.part
        free = self._free[part] & self._clear[part]
        statistics, level, unevenness = tally(found.cells, found.statistics, free, self.cube.recurring[part])
        return Training(
            cells, stretch.usable, statistics, np.array([[level - model.status.log_unit, unevenness]])
        )
