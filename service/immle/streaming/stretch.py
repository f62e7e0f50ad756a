"""One stretch of range cells with one clutter model: find its targets, then learn from the rest."""

import math
from dataclasses import dataclass, replace

import numpy as np

from immle._types import BoolArray, ComplexArray, IntArray
from immle.array.dither import white_noise
from immle.clutter import learning
from immle.clutter.cleaning import without_echoes
from immle.clutter.describe import describe
from immle.clutter.model import Model, Training
from immle.detection.cells import Findings, examine
from immle.detection.cube import Cube
from immle.detection.significance import POINT, POINT_IN_KNOWN, STILL_POINT, WORST_ERROR, Detector
from immle.detection.steady import quiet_power, without_drift
from immle.detection.tally import FEWEST_FREE
from immle.fit.problem import Problem
from immle.results import Clutter
from immle.sizes import PENDING_SAMPLES
from immle.streaming.derived import derived_from
from immle.streaming.plan import Plan

_NO_DATA, _NO_TIME = np.zeros((0, 0), complex), np.zeros(0)
_TRAINING_SAMPLES, _FEWEST_TRAINING = 1 << 14, 4  # what one CPI adds to a model, in samples and in cells
_ANY_LEVEL, _CUBE_LEVELS = 1e3, 9.0  # variances of log ν before any is known: no bound, and ±13 dB
_ROOM = 0.5  # where more cells than this are steady the radar stands still, and needs no joint form
_OVERLAP = 12  # cells beyond each end that teach too, so that clutter which only just reaches in is known
_FIRST_TRAINING = 8  # times as many for a new model
_KNOWN = 8  # the age from which half as many will do, except for the joint form
_NEIGHBOURS = 100.0  # the samples that white noise is taken to be worth in a cube that has taught nothing yet


@dataclass(frozen=True, slots=True)
class Stretch:
    """A run of cells in one CPI.

    Attributes:
        usable: Whether each pulse can be used.
        least_error: The ε² that the array is known to have.
        counted: Whether the number of targets is given.
    """

    plan: Plan
    cells: range
    cube: Cube
    usable: BoolArray
    least_error: float
    counted: bool

    @property
    def part(self) -> slice:
        """The cells, as an index."""
        return slice(self.cells.start, self.cells.stop)

    def white_model(self) -> Model:
        """Return the model before anything is known. Only a cube has quiet cells to give its level."""
        part, channels = self.part, len(self.plan.geometry.live)
        if self.plan.lone:
            return Model.white(channels, self.cube.powers.max(), _ANY_LEVEL, 2.0)
        level = quiet_power(self.cube.data[part], self.cube.powers[part])
        return Model.white(channels, level, _CUBE_LEVELS if len(self.usable) > 1 else 0.1, 8.0)

    def _problem_and_detector(self, model: Model, most: int | None) -> tuple[Problem, Detector]:
        """Return what the kernels need to work in this clutter; the problem has no data."""
        plan, settings = self.plan, self.plan.settings
        filters, responses, _ = derived_from(plan, model, self.usable)
        has_pulses = len(self.usable) > 1
        problem = Problem(
            _NO_DATA,
            0.0,
            filters.whitening,
            model.prior(filters.mean_clutter),
            plan.geometry.manifold,
            self.least_error,
            settings.signal_model != "free" or not has_pulses,
            settings.signal_model != "line" and has_pulses,
            _NO_TIME,
        )
        trust = model.trust() or (0.0 if plan.lone else _NEIGHBOURS)
        detector = Detector(
            plan.geometry.grid,
            responses,
            plan.thresholds,
            model.tails,
            trust,
            STILL_POINT if self.counted else POINT_IN_KNOWN if trust else POINT,
            WORST_ERROR if settings.array_error is None else max(4 * self.least_error, 1e-12),
            settings.max_targets if most is None else most,
            plan.lone,
        )
        return problem, detector

    def examine(self, model: Model, most: int | None, with_echoes: bool) -> Findings:
        """Choose and fit the targets of each cell, or only the `most` strongest.

        Echoes take time, so they come unasked only where the last CPI's training needed them.
        """
        problem, detector = self._problem_and_detector(model, most)
        with_echoes = with_echoes or self.plan.lone or bool(model.status.is_crowded)
        return examine(self.cube, self.cells.start, self.cells.stop, problem, detector, with_echoes)

    def without(self, model: Model, cells: ComplexArray, echoes: ComplexArray) -> ComplexArray:
        """Return the cells without some echoes, [echoes, pulses, channels]."""
        if not len(echoes):
            return cells
        whitening = derived_from(self.plan, model, self.usable).filters.whitening
        noise = white_noise(len(cells) * whitening.clutter.size, self.cube.turn + self.cells.start + 1)
        return without_echoes(cells, echoes, whitening, noise.reshape(-1, *whitening.clutter.shape))

    def training_cells(self, model: Model, findings: Findings, free: BoolArray, is_new: bool) -> ComplexArray:
        """Return cells of clutter alone; others at each age.

        `free` marks the cube's usable cells without things. Where they are too few, the others that leave the
        least make up for them, without their targets.
        """
        data, cells, age = self.cube.data, self.cells, int(model.status.age)
        first = max(cells.start - _OVERLAP, 0)
        chosen = first + free[first : cells.stop + _OVERLAP].nonzero()[0]
        if self.plan.lone:
            return (data - self._coloured(model, findings.echoes)).take(chosen, 0)
        share = _FIRST_TRAINING if is_new else 1 if age < _KNOWN or model.status.wants_joint else 0.5
        if (lacking := self._fewest_free() - len(chosen)) <= 0:
            return data.take(self.thinned(chosen, age, share), 0)
        echoes = findings.echoes if len(findings.echoes) else self.examine(model, None, True).echoes
        others = np.flatnonzero((self.cube.powers[self.part] > 0) & ~free[self.part])
        rests = data[cells.start + others] - self._coloured(model, echoes[others])
        energies = np.vecdot(rests, rests).real.sum(1)
        chosen = self.thinned(
            np.union1d(chosen, cells.start + others[energies.argsort()[:lacking]]), age, share
        )
        training, cleaned = data[chosen], ~free[chosen]
        training[cleaned] = rests[others.searchsorted(chosen[cleaned] - cells.start)]
        if cleaned.any() and (steady := self.cube.steady[chosen]).any():
            training[steady] = without_drift(training[steady], age)
        return training

    def _coloured(self, model: Model, echoes: ComplexArray) -> ComplexArray:
        return derived_from(self.plan, model, self.usable).filters.coloured(echoes)

    def _fewest_free(self) -> int:
        return math.ceil(FEWEST_FREE * np.count_nonzero(self.cube.powers[self.part]))

    def thinned(self, cells: IntArray, turn: int, share: float = _FIRST_TRAINING) -> IntArray:
        """Return as many of some cells as one CPI is to teach with, times `share`; others at each `turn`."""
        wanted = share * max(_TRAINING_SAMPLES // self.cube.data[0].size, _FEWEST_TRAINING)
        stride = max(int(len(cells) / wanted), 1)
        return cells[turn % stride :: stride]

    def is_crowded(self, free: BoolArray) -> bool:
        """Return whether too few of its own cells are free of things."""
        return bool(np.count_nonzero(free[self.part]) < self._fewest_free())

    def halves(self) -> tuple["Stretch", "Stretch"]:
        """Return the nearer cells and the farther."""
        middle = len(self.cells) // 2
        return replace(self, cells=self.cells[:middle]), replace(self, cells=self.cells[middle:])

    def inner_cells(self) -> IntArray:
        """Return the cells but for those at the ends, which share a target with the next stretch."""
        guard = len(self.cells) // 8
        return np.arange(self.cells.start + guard, self.cells.stop - guard)

    def taught(self, model: Model, training: Training) -> Model:
        """Return the model after one more CPI, pooled and refitted as far as that is due."""
        if len(model.pending.cpis) and model.pending.usable.tobytes() != training.usable.tobytes():
            model = self.pooled(model)
        model = learning.aged(model, training)
        if learning.is_due(model, self.plan.settings.memory_cpis):
            return self.refitted(self.pooled(model))
        return self.pooled(model) if model.pending.cells.size >= PENDING_SAMPLES else model

    def pooled(self, model: Model) -> Model:
        """Return the model with nothing pending."""
        plan, live, pending = self.plan, self.plan.geometry.live, model.pending
        if not len(pending.cpis):
            return model
        windows = plan.fold * len(live) * (len(pending.cpis) if model.status.age > 1 else _FIRST_TRAINING)
        is_room = not plan.lone and np.count_nonzero(self.cube.steady[self.part]) > _ROOM * len(self.cells)
        # The joint form would learn targets that were left unfitted, and make each fit dearer still.
        is_full = self.cube.budget.is_spent and not model.joint.clutter.size
        fold, filters = (
            1 if is_room or is_full else plan.fold,
            derived_from(plan, model, pending.usable).filters,
        )
        return learning.pooled(model, filters, live, fold, windows, plan.settings.memory_cpis)

    def refitted(self, model: Model) -> Model:
        """Return the model that its sums give."""
        plan, geometry = self.plan, self.plan.geometry
        oversampling = 2.0 ** len(geometry.axes) * len(geometry.grid.dopplers) / geometry.pulses
        return learning.refitted(
            model, plan.settings.family, plan.remove_static, geometry.pulses, oversampling, plan.lone
        )

    def describe(self, model: Model) -> Clutter:
        """Return the clutter in the user's terms."""
        return describe(model, derived_from(self.plan, model, self.usable).picture())
