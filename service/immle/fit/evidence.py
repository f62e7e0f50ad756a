"""What a fit shows of each target: its error bars, and the energies that the tests compare."""

import numpy as np

from immle._compile import subkernel
from immle._types import ComplexArray, FloatArray
from immle.clutter.levels import Levels
from immle.fit.nuisance import Components, beam_direction, energy_along, projections, whiten, whiten_kind
from immle.fit.problem import Problem, Targets
from immle.fit.signal import Signals, add_echo
from immle.kernels.algebra import energy, inverse, overlap, power

_MOST_POWER = 3.0  # over that of the whole cell; more is believable only of a pair that cancels
_CANCELLED = 0.4  # two lines cancel if together they have less than this part of the stronger one's energy


@subkernel
def write_evidence(
    problem: Problem,
    targets: Targets,
    signals: Signals,
    components: Components,
    levels: Levels,
    residual: ComplexArray,
    covariance: FloatArray,
) -> None:
    """Fill in the targets' variances, gains and degrees of freedom. `covariance` is (Re JᴴJ)⁻¹."""
    echoes = np.zeros((len(targets), *residual.shape), np.complex128)
    for j in range(len(targets)):
        target, echo = targets[j], echoes[j]
        add_echo(echo, signals.lines[j, 0], signals.vectors[j, 0], levels.roots)
        for p in range(3):
            variance = 0.5 * covariance[5 * j + p, 5 * j + p]
            target.variance[p] = min(variance, 1.0) if variance > 0.0 else 1.0
        is_measured = max(target.variance[0], target.variance[1]) < 1.0
        target.covariance = 0.5 * covariance[5 * j, 5 * j + 1] if is_measured else 0.0
        _write_gains(components, echo, _own_information(covariance, j), targets, j)
        _weigh_levels(problem, levels, echo, targets, j)
        target.beside = (
            _beside(problem, signals, j, levels.roots, components, residual) if target.fluctuation else 0.0
        )
        target.cancels = target.power > _MOST_POWER * problem.power
        for other in range(j):
            strongest = max(energy(echo), energy(echoes[other]))
            together = energy(echo) + energy(echoes[other]) + 2.0 * overlap(echo, echoes[other]).real
            target.cancels = target.cancels or together < _CANCELLED * strongest


@subkernel
def _own_information(covariance: FloatArray, j: int) -> float:
    """Return Wald's statistic of a line: its energy that the others could not take over, even by moving."""
    block = np.empty((5, 5))
    for p in range(5):
        for q in range(5):
            block[p, q] = covariance[5 * j + p, 5 * j + q]
    return inverse(block, 1e-12)[3, 3]


@subkernel
def _write_gains(components: Components, echo: ComplexArray, gain: float, targets: Targets, j: int) -> None:
    """Give a line back what its `gain` has lost to its own components and to those of weaker targets."""
    target = targets[j]
    target.gain = target.gain_in_beam = target.gain_at_doppler = gain
    if components:
        stronger = [component for component in components if component.owner < j]
        by_all, by_stronger, by_fluctuations, by_errors = echo.copy(), echo.copy(), echo.copy(), echo.copy()
        whiten(components, by_all)
        whiten(stronger, by_stronger)
        whiten_kind(stronger, True, by_fluctuations)
        whiten_kind(stronger, False, by_errors)
        share = gain / max(energy(by_all) + target.restored, 1e-300)
        target.gain, target.gain_in_beam = share * energy(by_stronger), share * energy(by_fluctuations)
        target.gain_at_doppler = share * energy(by_errors)


@subkernel
def _weigh_levels(problem: Problem, levels: Levels, echo: ComplexArray, targets: Targets, j: int) -> None:
    """Note how far the doubt about each of the cell's levels bears on one line."""
    clutter, prior, target = problem.whitening.clutter, problem.prior, targets[j]
    total, in_clutter, at_most, concentration = 1e-300, 0.0, 0.0, 0.0
    for k in range(len(echo)):
        snapshot = 0.0
        for i in range(echo.shape[1]):
            part, ratio = power(echo[k, i]), levels.texture * clutter[k, i]
            snapshot += part
            in_clutter += part * ratio / (1.0 + ratio)
            at_most += part * (1.0 + ratio) / (1.0 + prior.most_texture * clutter[k, i])
        total, concentration = total + snapshot, concentration + snapshot * snapshot
    doubt = levels.level_variance + concentration / total / total * snapshot_doubt(problem)
    target.level_freedom = 1.0 / max(doubt, 1e-9)
    target.texture_freedom = 1.0 / max((in_clutter / total) ** 2 * levels.texture_variance, 1e-9)
    target.least_gain = target.gain * at_most / total


@subkernel
def snapshot_doubt(problem: Problem) -> float:
    """Return the variance that remains of a snapshot's log texture once its energy is known."""
    dimensions = problem.data.shape[1]
    variance = max(problem.prior.snapshot_variance - 1.0 / (dimensions - 0.5), 0.0)
    return variance / (1.0 + dimensions * variance)


@subkernel
def _beside(
    problem: Problem,
    signals: Signals,
    j: int,
    roots: FloatArray,
    components: Components,
    residual: ComplexArray,
) -> float:
    """Return the most residual energy along a derivative of the steering vector, as a wide source has."""
    most = 0.0
    for angle in range(problem.manifold.angles):
        found = 0.0
        for offset in range(problem.whitening.fold):
            direction = beam_direction(signals.vectors[j, 1 + angle], offset, roots, components)
            found += energy_along(projections(direction, residual, True), 0.0)[0]
        most = max(most, found)
    return most
