"""Maximise the marginal likelihood over the targets' places and amplitudes.

Each pass is a least-squares step with the weights of the last residual, which is how a compound-Gaussian
likelihood is climbed (arXiv 1811.02893). A target has five parameters: two sines, Doppler, log amplitude
and phase.
"""

import math
from typing import NamedTuple

import numpy as np

from immle._compile import subkernel
from immle._types import ComplexArray, FloatArray
from immle.clutter.levels import Levels, estimate_levels, powers_of
from immle.fit.cost import pass_s
from immle.fit.evidence import write_evidence
from immle.fit.nuisance import Components, is_dominant, no_components, separate, whiten, whiten_kind
from immle.fit.problem import DOPPLER, Problem, Targets
from immle.fit.signal import Signals, add_echo, signals_of
from immle.kernels.algebra import (
    add_to,
    energy,
    gram_of,
    inverse,
    least_squares,
    overlap,
    power,
    weighted,
    zeros,
)
from immle.kernels.reference import by_reference

SLOWEST = 0.25  # in Doppler cells: where static returns are removed, little is left of a slower line
_SETTLED = 0.3  # a step that promises less log-likelihood than this is the last
_NEARLY_SETTLED = 0.2  # after a step that promises less of the residual, the next leaves next to nothing
_SETTLED_WEIGHTS, _NEARLY_SETTLED_WEIGHTS = 0.05, 0.2  # the RMS change of the weights' roots that is let go
_MOST_PASSES, _FULL_STEPS = 20, 10  # a usual fit takes two or three; later steps are halved to end a cycle
_LATE_PASSES = 2  # of a fit for which the time has run out


class Fit(NamedTuple):
    """Targets at a maximum of the likelihood.

    Attributes:
        waves: [K, snapshots, fold], each target's line plus its fluctuation.
        remainder: The data without the lines, whitened by `levels`.
        residual: The same, also whitened for the `components`.
    """

    targets: Targets
    signals: Signals
    waves: ComplexArray
    components: Components
    levels: Levels
    remainder: ComplexArray
    residual: ComplexArray
    passes: int
    converged: bool


@subkernel
def maximise(problem: Problem, starts: Targets, levels: Levels) -> Fit:
    """Return the maximum nearest to `starts`, strongest first, with `levels` as the first guess.

    Skirts are only fitted to be taken out, so for those alone it is enough to come near.
    """
    targets, count, (snapshots, dimensions) = starts.copy(), len(starts), problem.data.shape
    samples, freedom = degrees_of_freedom(problem, count)
    _first_amplitudes(problem, targets, levels.roots)
    passes, settled, are_skirts = 0, False, _are_skirts(starts)
    while True:
        roots, signals = levels.roots, signals_of(problem, targets)
        columns = np.zeros((4 * count + 1, snapshots, dimensions), np.complex128)
        remainder = weighted(problem.data, roots)
        for j in range(count):
            add_echo(columns[4 * j + 3], signals.lines[j, 0], signals.vectors[j, 0], roots)
            add_to(remainder, -1.0 + 0j, columns[4 * j + 3])
        components, residual, waves = separate(problem, targets, signals, roots, remainder, freedom, settled)
        normal, gradient = _normal_equations(
            problem, targets, signals, waves, roots, components, remainder, residual, columns
        )
        covariance, promise = _step(problem, targets, normal, gradient, 1.0 if passes < _FULL_STEPS else 0.5)
        for j in range(count):
            targets[j].power = energy(waves[j]) * dimensions / (samples * problem.whitening.fold)
        powers = _unweighted_powers(residual, roots, samples / freedom)
        following = estimate_levels(powers, problem.whitening, problem.prior, levels.texture)
        passes += 1
        problem.left_s[0] -= pass_s(problem, count, len(components))
        change = _change(roots, following.roots)
        is_near = promise < max(_SETTLED, _NEARLY_SETTLED * energy(residual))
        converged = settled and promise < _SETTLED and change < _SETTLED_WEIGHTS
        converged = converged or (are_skirts and is_near and change < _NEARLY_SETTLED_WEIGHTS)
        if converged or passes >= (_MOST_PASSES if problem.left_s[0] > 0.0 else _LATE_PASSES):
            write_evidence(problem, targets, signals, components, levels, residual, covariance)
            return by_reference(
                Fit(targets, signals, waves, components, levels, remainder, residual, passes, converged)
            )
        levels, settled = following, is_near or passes >= _FULL_STEPS


@subkernel
def _are_skirts(targets: Targets) -> bool:
    skirts = 0
    for j in range(len(targets)):
        skirts += targets[j].is_skirt
    return 0 < skirts == len(targets)


@subkernel
def first_levels(problem: Problem, starts: Targets) -> Levels:
    """Return the levels of the data, as if it held no target; or without the `starts`, if they are skirts.

    For other targets, weights from the last CPI's places would pull the answer towards those.
    """
    samples, freedom = degrees_of_freedom(problem, 0)
    powers = powers_of(problem.data, samples / freedom)
    levels = estimate_levels(powers, problem.whitening, problem.prior, 0.0)
    if not (_are_skirts(starts) and problem.lines):
        return levels
    samples, freedom = degrees_of_freedom(problem, len(starts))
    remainder = _first_amplitudes(problem, starts.copy(), levels.roots)
    powers = _unweighted_powers(remainder, levels.roots, samples / freedom)
    return estimate_levels(powers, problem.whitening, problem.prior, 0.0)


@subkernel
def without_targets(problem: Problem, targets: Targets, levels: Levels) -> Fit:
    """Return the fit of no `targets`."""
    nothing, residual = np.zeros((0, 0, 0, 0), np.complex128), weighted(problem.data, levels.roots)
    signals, waves = Signals(zeros(0, 0), nothing, nothing), nothing.reshape(0, 0, 0)
    return by_reference(Fit(targets, signals, waves, no_components(), levels, residual, residual, 0, True))


@subkernel
def degrees_of_freedom(problem: Problem, count: int) -> tuple[float, float]:
    """Return the complex samples that can be used, and those that the fit of `count` lines leaves."""
    whitening, dimensions, samples = problem.whitening, problem.data.shape[1], 0.0
    for present in whitening.present:
        samples += present * dimensions
    fitted = count * (1.0 + 0.5 * (problem.manifold.angles + (len(whitening.usable) > 1)))
    if whitening.remove_static and not len(whitening.temporal):
        fitted += dimensions / whitening.fold
    return samples, max(samples - fitted, 0.5)


@subkernel
def _first_amplitudes(problem: Problem, targets: Targets, roots: FloatArray) -> ComplexArray:
    """Set the amplitudes by least squares, and return the rest. None stays zero, where it would stick."""
    for j in range(len(targets)):
        targets[j].amplitude = 1.0 if problem.lines else 0.0
    signals, count = signals_of(problem, targets), len(targets)
    echoes, data = np.zeros((count, *roots.shape), np.complex128), weighted(problem.data, roots)
    for j in range(count):
        add_echo(echoes[j], signals.lines[j, 0], signals.vectors[j, 0], roots)
    spread = inverse(gram_of(echoes), 1e-9)
    amplitudes = least_squares(echoes, spread, data)
    for j in range(count):
        targets[j].amplitude = amplitudes[0, j] + 1e-6 * math.sqrt(spread[j, j].real)
    return data


@subkernel
def _normal_equations(
    problem: Problem,
    targets: Targets,
    signals: Signals,
    waves: ComplexArray,
    roots: FloatArray,
    components: Components,
    remainder: ComplexArray,
    residual: ComplexArray,
    columns: ComplexArray,
) -> tuple[FloatArray, FloatArray]:
    """Return Re JᴴJ and Re Jᴴr. `columns` comes with each target's line, and has room for the rest of J."""
    count, angles = len(waves), problem.manifold.angles
    for j in range(count):
        # What fluctuates beside a dominant line may be another thing's, and would pull the angles to it.
        wave = signals.lines[j, 0] if is_dominant(targets, j) else waves[j]
        add_echo(columns[4 * j], wave, signals.vectors[j, 1], roots)
        if angles > 1:
            add_echo(columns[4 * j + 1], wave, signals.vectors[j, 2], roots)
        if problem.manifold.turns > 1:
            add_echo(columns[4 * j + 2], signals.lines[j, 0], signals.vectors[j, 3], roots)
        add_echo(columns[4 * j + 2], signals.lines[j, 1], signals.vectors[j, 0], roots)
    restored = _restored_rows(targets, components, remainder, columns)
    for column in range(4 * count if components else 0):
        if column % 4 != 1 or angles > 1:
            whiten(components, columns[column])
    add_to(columns[-1], 1.0 + 0j, residual)
    gram = gram_of(columns)
    if len(components) > 1:
        add_to(gram, 1.0 + 0j, gram_of(restored))
    normal, gradient = np.empty((5 * count, 5 * count)), np.empty(5 * count)
    for p in range(5 * count):
        column, factor = _derivative(p)
        gradient[p] = (factor.conjugate() * gram[column, -1]).real
        for q in range(5 * count):
            other, other_factor = _derivative(q)
            normal[p, q] = (factor.conjugate() * other_factor * gram[column, other]).real
    return normal, gradient


@subkernel
def _restored_rows(
    targets: Targets, components: Components, remainder: ComplexArray, columns: ComplexArray
) -> ComplexArray:
    """Return one further sample for each line, [columns, 1, K], of the columns before they are whitened.

    A line lies in both its error and its fluctuation. Their variances add, but whitening for one after the
    other multiplies them, which would leave the line's amplitude adrift. This sample makes up the difference.
    It is the line's amplitude as a filter measures it that nulls the components of all other targets.
    """
    rows = np.zeros((len(columns), 1, len(targets)), np.complex128)
    for j in range(len(targets)):
        line, targets[j].restored = columns[4 * j + 3], 0.0
        if len(components) < 2:
            continue
        by_errors, by_fluctuations, by_both = line.copy(), line.copy(), line.copy()
        if whiten_kind(components, False, by_errors) * whiten_kind(components, True, by_fluctuations):
            whiten(components, by_both)
            left = 1.0 / (1.0 / max(energy(by_errors), 1e-300) + 1.0 / max(energy(by_fluctuations), 1e-300))
            targets[j].restored = max(left - energy(by_both), 0.0)
            probe, others = line.copy(), [component for component in components if component.owner != j]
            whiten(others, probe)
            factor = math.sqrt(targets[j].restored) / max(energy(probe), 1e-300)
            whiten(others[::-1], probe)
            for column in range(len(columns)):
                whole = columns[column] if column < len(columns) - 1 else remainder
                rows[column, 0, j] = factor * overlap(probe, whole)
    return rows


@subkernel
def _derivative(parameter: int) -> tuple[int, complex]:
    """Return the column and the factor whose product is the derivative in a parameter."""
    return 4 * (parameter // 5) + min(parameter % 5, 3), 1j if parameter % 5 == 4 else 1 + 0j


@subkernel
def _step(
    problem: Problem, targets: Targets, normal: FloatArray, gradient: FloatArray, length: float
) -> tuple[FloatArray, float]:
    """Move the targets by at most half a resolution cell; return (Re JᴴJ)⁻¹ and the promised gain."""
    manifold, size = problem.manifold, len(gradient)
    lowest, highest, resolutions = manifold.lowest, manifold.highest, manifold.resolutions
    covariance = movable = inverse(normal, 1e-10)
    for p in range(size):
        if p % 5 < DOPPLER and gradient[p]:  # an angle that pushes against its limit stays there
            value = targets[p // 5].place[p % 5]
            if value >= highest[p % 5] if gradient[p] > 0.0 else value <= lowest[p % 5]:
                normal[p, p] = 0.0
                movable = inverse(normal, 1e-10)
    step, promise, longest = np.zeros(size), 0.0, 1.0 / length
    for p in range(size):
        for q in range(size):
            step[p] += movable[p, q] * gradient[q]
        promise += step[p] * gradient[p]
        if p % 5 <= DOPPLER:
            longest = max(longest, 2.0 * abs(step[p]) / resolutions[p % 5])
    for j in range(len(targets)):
        target, growth = targets[j], complex(step[5 * j + 3], step[5 * j + 4]) / longest
        target.amplitude *= 1.0 + growth
        for p in range(3):
            moved = target.place[p] + step[5 * j + p] / (longest * max(4.0 * power(growth), 1.0))
            target.place[p] = min(max(moved, lowest[p]), highest[p])
        slow, slowest = target.place[DOPPLER] - np.rint(target.place[DOPPLER]), SLOWEST * resolutions[DOPPLER]
        if problem.whitening.remove_static and abs(slow) < slowest:
            target.place[DOPPLER] += math.copysign(slowest, slow) - slow
    return covariance, promise


@subkernel
def _unweighted_powers(residual: ComplexArray, roots: FloatArray, factor: float) -> FloatArray:
    powers = np.zeros(roots.shape)
    for k in range(len(roots)):
        for i in range(roots.shape[1] if roots[k, 0] else 0):
            powers[k, i] = factor * power(residual[k, i]) / (roots[k, i] * roots[k, i])
    return powers


@subkernel
def _change(before: FloatArray, after: FloatArray) -> float:
    total = 0.0
    for k in range(len(before)):
        for i in range(before.shape[1] if before[k, 0] else 0):
            total += (after[k, i] / before[k, i] - 1.0) ** 2
    return math.sqrt(total / before.size)
