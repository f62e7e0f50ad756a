"""The parts of a target's echo that are no line from an ideal array, as further Gaussian components.

A fluctuation has the target's steering vector and any wave; with an unbounded variance it is the paper's free
amplitude. An array error has the target's wave and any vector. Each variance is estimated from the residual,
and is zero unless that shows it. A component is whitened as the clutter is, so it biases no other target,
makes no ghost, and widens the error bars that it should.
"""

import math
from typing import NamedTuple

import numpy as np

from immle._compile import subkernel
from immle._types import ComplexArray, FloatArray
from immle.fit.problem import Problem, Targets
from immle.fit.signal import Signals, likeness, whitened_vectors
from immle.kernels.algebra import add_to, energy, inverse, phasor, power, scaled, zeros
from immle.kernels.chance import of_energy, of_share
from immle.kernels.reference import by_reference

SAME_DIRECTION = 0.9  # the squared correlation of two steering vectors that are taken for one
_DOMINANT = 2.0  # a line's energy over the rest of its beam's
_UNEVEN = 3.0  # by chance, one CPI may show this much more fluctuation between turns than between pulses
_NARROW = 4  # dimensions, up to which a loop along the snapshots is the quicker
_ROUNDING = 1e-6  # of a log-likelihood
_SHOWN, _STILL_SHOWN = 6.0, 3.0  # the significance at which a variance is taken up, and at which it is kept


class Component(NamedTuple):
    """One term σ²·qqᴴ of the covariance: in each snapshot (a fluctuation) or each dimension (an error).

    Attributes:
        direction: q, with the length at which x - q·qᴴx whitens x.
        owner: The index of its target.
    """

    direction: ComplexArray
    is_fluctuation: bool
    owner: int


Components = list[Component]
Projections = tuple[ComplexArray, FloatArray]


class _Work(NamedTuple):
    """The components so far, and the residual whitened for them, with its degrees of freedom."""

    components: Components
    residual: ComplexArray
    roots: FloatArray
    freedom: float
    settled: bool


@subkernel
def no_components() -> Components:
    """Return an empty list whose type Numba knows."""
    return [Component(zeros(0, 0), True, 0) for _ in range(0)]


@subkernel
def projections(direction: ComplexArray, x: ComplexArray, by_snapshot: bool) -> Projections:
    """Return qᴴx and ‖q‖² in each snapshot or in each dimension."""
    count = len(x) if by_snapshot else x.shape[1]
    parts, norms = np.zeros(count, np.complex128), np.zeros(count)
    for k in range(len(x)):
        if by_snapshot:
            part, norm = 0j, 0.0
            for i in range(x.shape[1]):
                part, norm = part + direction[k, i].conjugate() * x[k, i], norm + power(direction[k, i])
            parts[k], norms[k] = part, norm
        else:
            for i in range(x.shape[1]):
                parts[i] += direction[k, i].conjugate() * x[k, i]
                norms[i] += power(direction[k, i])
    return parts, norms


@subkernel
def _add_along(direction: ComplexArray, amounts: ComplexArray, by_snapshot: bool, x: ComplexArray) -> None:
    """Add an amount of q to `x` in each snapshot or in each dimension."""
    for k in range(len(x)):
        for i in range(x.shape[1]):
            x[k, i] += direction[k, i] * (amounts[k] if by_snapshot else amounts[i])


@subkernel
def whiten_one(component: Component, x: ComplexArray) -> None:
    """Whiten `x` for one component, in place."""
    direction = component.direction
    if component.is_fluctuation:
        for k in range(len(x)):
            part = 0j
            for i in range(x.shape[1]):
                part += direction[k, i].conjugate() * x[k, i]
            for i in range(x.shape[1]):
                x[k, i] -= direction[k, i] * part
    elif x.shape[1] <= _NARROW:
        for i in range(x.shape[1]):
            part = 0j
            for k in range(len(x)):
                part += direction[k, i].conjugate() * x[k, i]
            for k in range(len(x)):
                x[k, i] -= direction[k, i] * part
    else:
        parts = projections(direction, x, False)[0]
        for i in range(len(parts)):
            parts[i] = -parts[i]
        _add_along(direction, parts, False, x)


@subkernel
def add_posterior_draw(component: Component, noise: ComplexArray, x: ComplexArray) -> None:
    """Add to `x` as much of some white noise as whitening twice for a component leaves in doubt."""
    parts, cuts = projections(component.direction, noise, component.is_fluctuation)
    for g in range(len(parts)):
        parts[g] = scaled(parts[g], math.sqrt(2.0 / cuts[g] - 1.0) if cuts[g] > 0.0 else 0.0)
    _add_along(component.direction, parts, component.is_fluctuation, x)


@subkernel
def whiten_kind(components: Components, fluctuations: bool, x: ComplexArray) -> int:
    """Whiten `x` for the fluctuations alone or for the errors alone, and return their number."""
    count = 0
    for component in components:
        if component.is_fluctuation == fluctuations:
            whiten_one(component, x)
            count += 1
    return count


@subkernel
def whiten(components: Components, x: ComplexArray) -> None:
    """Whiten `x` for all the components, in place."""
    for component in components:
        whiten_one(component, x)


@subkernel
def energy_along(along: Projections, variance: float) -> tuple[float, float, float]:
    """Return the energy of x along q, its degrees of freedom, and ‖q‖², which is the energy of σ² = 1.

    Each part counts for 1/(1 + variance·‖q‖²), so that one very quiet snapshot does not decide a large σ².
    """
    (parts, norms), found, freedom, exposure = along, 0.0, 0.0, 0.0
    for g in range(len(parts)):
        if norms[g] > 0.0:
            weight = 1.0 / (1.0 + variance * norms[g])
            found += weight * power(parts[g]) / norms[g]
            freedom, exposure = freedom + weight, exposure + weight * norms[g]
    return found, freedom, exposure


@subkernel
def _take_up(work: _Work, component: Component, along: Projections, variance: float) -> None:
    """Scale a component's direction for its variance, whiten the residual for it, and list it.

    `along` are the residual's projections on that direction, and are used up.
    """
    direction, by_snapshot, (parts, lengths) = component.direction, component.is_fluctuation, along
    for g, norm in enumerate(lengths):
        lengths[g] = math.sqrt((1.0 - 1.0 / math.sqrt(1.0 + variance * norm)) / norm) if norm > 0.0 else 0.0
        parts[g] = scaled(parts[g], -lengths[g])
    for k in range(len(direction)):
        for i in range(direction.shape[1]):
            direction[k, i] = scaled(direction[k, i], lengths[k] if by_snapshot else lengths[i])
    _add_along(direction, parts, by_snapshot, work.residual)
    work.components.append(component)


@subkernel
def beam_direction(vectors: ComplexArray, row: int, roots: FloatArray, earlier: Components) -> ComplexArray:
    """Return one of some vectors in every snapshot, whitened."""
    direction = np.empty(roots.shape, np.complex128)
    for k in range(len(roots)):
        for i in range(roots.shape[1]):
            direction[k, i] = scaled(vectors[row, i], roots[k, i])
    whiten_kind(earlier, True, direction)
    return direction


@subkernel
def _noise(work: _Work, part: float, part_freedom: float) -> float:
    """Return the noise outside a part: 1, unless the rest is clearly less, as while the levels settle."""
    left = work.freedom - part_freedom
    if left < 2.0:
        return 1.0
    return (
        min(max(energy(work.residual) - part, 1e-14 * part) / left * (1.0 + 6.0 / math.sqrt(left)), 1.0)
        + 1e-300
    )


@subkernel
def _is_shown(found: float, freedom: float, before: float, settled: bool) -> bool:
    return of_energy(found, freedom) > (_STILL_SHOWN if before > 0.0 else _SHOWN if settled else np.inf)


@subkernel
def is_dominant(targets: Targets, j: int) -> bool:
    """Return whether most of a target's power is in its line."""
    return _DOMINANT * targets[j].fluctuation < power(targets[j].amplitude)


@subkernel
def _movable(along: Projections, vectors: ComplexArray, sensitivity: FloatArray) -> float:
    """Return the energy at a line's Doppler that its amplitude and angles could take away.

    Whitening for an error moves them, and the misfit that this leaves must not count as proof of the error.
    """
    (parts, norms), normal, gradient, movable = along, np.zeros((4, 4)), np.zeros(4), 0.0
    for i in range(len(parts)):
        columns = vectors[0, 0, i], 1j * vectors[0, 0, i], vectors[1, 0, i], vectors[2, 0, i]
        for p in range(4):
            gradient[p] += (columns[p].conjugate() * parts[i]).real / sensitivity[i]
            for q in range(4):
                normal[p, q] += (columns[p].conjugate() * columns[q]).real * norms[i] / sensitivity[i] ** 2
    spread = inverse(normal, 1e-9)
    for p in range(4):
        for q in range(4):
            movable += gradient[p] * spread[p, q] * gradient[q]
    return movable


@subkernel
def _even_out(direction: ComplexArray, along: Projections, variance: float, noise: float) -> None:
    """Give an error the same size in every dimension if that is likelier, as for a burst of clutter."""
    (parts, norms), mean, as_error, as_burst = along, 0.0, 0.0, 0.0
    for norm in norms:
        mean += norm / len(norms)
    log_burst = math.log(noise + variance * mean)
    for i in range(len(norms)):
        if norms[i] > 0.0:
            found, expected = power(parts[i]) / norms[i], noise + variance * norms[i]
            as_error += math.log(expected) + found / expected
            as_burst += log_burst + found / (noise + variance * mean)
    for i in range(len(norms) if as_burst < as_error - _ROUNDING else 0):
        factor = math.sqrt(mean / max(norms[i], 1e-300))
        parts[i], norms[i] = scaled(parts[i], factor), norms[i] * factor**2
        for k in range(len(direction)):
            direction[k, i] = scaled(direction[k, i], factor)


@subkernel
def _error_direction(problem: Problem, wave: ComplexArray, work: _Work) -> tuple[ComplexArray, int]:
    """Return a wave in every dimension, whitened, and the number of errors before it."""
    roots, sensitivity = work.roots, problem.whitening.sensitivity
    direction = np.empty(roots.shape, np.complex128)
    for k in range(len(roots)):
        for i in range(roots.shape[1]):
            direction[k, i] = scaled(wave[k, 0], roots[k, i] * sensitivity[i])
    return direction, whiten_kind(work.components, False, direction)


@subkernel
def _error_of_fluctuation(
    problem: Problem, targets: Targets, j: int, wave: ComplexArray, work: _Work
) -> bool:
    """Estimate the array error of a target's fluctuating wave, and return whether one shows."""
    direction, taken = _error_direction(problem, wave, work)
    along = projections(direction, work.residual, False)
    found, dimensions, exposure = energy_along(along, 0.0)
    noise, variance = _noise(work, found, dimensions), problem.least_error
    is_shown = _is_shown(found / noise, dimensions, targets[j].error, work.settled)
    if is_dominant(targets, j):  # then the line measures it, and this wave may be the clutter's
        variance = max(targets[j].error, variance)
    elif is_shown:
        variance = max((found - noise * dimensions) / exposure, variance)
    if variance * exposure > 0.1 * noise * dimensions and taken < len(work.roots) - 1:
        _take_up(work, Component(direction, False, j), along, variance / noise)
    return is_shown


@subkernel
def _mark_copies(targets: Targets, waves: ComplexArray, j: int, wave: ComplexArray) -> None:
    """Note a target's power on the weaker ones that have its wave, since they may be its array error."""
    for other in range(j + 1, len(targets)):
        alike, samples = max(likeness(wave, waves[other]), likeness(waves[j], waves[other])), wave.size
        if alike > 0.5 and of_share(alike * samples, samples) * (1.0 - 1.0 / samples) > _SHOWN:
            targets[other].source_power = max(targets[other].source_power, targets[j].power)


@subkernel
def _error(problem: Problem, targets: Targets, j: int, signals: Signals, work: _Work) -> None:
    """Estimate one target's array error, from what is left at its Doppler."""
    whitening, roots, target, line = problem.whitening, work.roots, targets[j], signals.lines[j, 0]
    (direction, taken), sensitivity = _error_direction(problem, line, work), whitening.sensitivity
    along = projections(direction, work.residual, False)
    found, dimensions, exposure = energy_along(along, 0.0)
    if len(whitening.spatial) and (target.error or problem.least_error) and whitening.fold == 1:
        found -= _movable(along, signals.vectors[j], sensitivity)
    left = dimensions / whitening.fold  # an error fills only as many dimensions as there are channels
    found, exposure = max(found - (dimensions - left), found / whitening.fold, 0.0), exposure / max(left, 1.0)
    target.coherent_power = target.shared_error = target.source_power = 0.0
    for other in range(len(targets)):
        alike = likeness(line, signals.lines[other, 0])
        left -= (1.0 + 0.5 * problem.manifold.angles) * alike
        if other < j:
            target.coherent_power += alike * targets[other].power
            target.shared_error = max(target.shared_error, targets[other].error * (alike > 0.5))
    left = max(left, 0.25)
    noise = _noise(work, found, left)
    # A line that is only one peak of a fluctuation would lose its amplitude to the two components together.
    # Both energies are those of the last pass, so that they are in the same weights.
    in_beam = max(target.beam - target.beam_freedom, 0.0)
    stands_out = _DOMINANT * in_beam * target.misfit_freedom <= target.error_exposure * dimensions
    target.misfit, target.misfit_freedom, target.error_exposure = found, left, exposure * left
    target.shown_error = (found - noise * left) / max(exposure * left, 1e-300)
    target.error = target.shown_error if _is_shown(found / noise, left, target.error, work.settled) else 0.0
    variance = max(target.error, problem.least_error * (target.coherent_power < 0.5 * target.power))
    if (
        stands_out
        and is_dominant(targets, j)
        and variance * exposure > 0.1 * noise
        and taken < max(len(roots) - 1, 1)
    ):
        _even_out(direction, along, variance, noise)
        _take_up(work, Component(direction, False, j), along, variance / noise)


@subkernel
def _fluctuation(problem: Problem, targets: Targets, j: int, signals: Signals, work: _Work) -> float:
    """Estimate one target's fluctuation, from what is left in its beam; return it in units of the noise."""
    target, own, vectors = targets[j], signals.steering[j : j + 1], signals.vectors[j, 0]
    found, freedom, exposure, has_room = _along_beams(problem, vectors, work, 0.0)
    freedom -= problem.whitening.remove_static and not len(problem.whitening.temporal)
    target.shared_beam, is_shared = 0.0, False
    for other in range(len(targets)):
        alike = likeness(own, signals.steering[other : other + 1])
        freedom -= 1.5 * alike * problem.lines
        if other < j and targets[other].fluctuation:
            target.shared_beam += alike * targets[other].fluctuation
            is_shared = is_shared or alike > SAME_DIRECTION  # that one has whitened this beam
    target.beam, target.beam_freedom = max(freedom, 0.0) if is_shared else found, freedom
    noise, before, target.fluctuation = _noise(work, found, freedom), target.fluctuation, 0.0
    may_fluctuate = has_room and problem.fluctuations and freedom >= 0.5 and not is_shared
    if may_fluctuate and (not problem.lines or _is_shown(found / noise, freedom, before, work.settled)):
        target.fluctuation = (found - noise * freedom * problem.lines) / exposure
        if before > 0.0:
            found, freedom, exposure, _ = _along_beams(problem, vectors, work, before / noise)
            target.fluctuation = max(
                (found - noise * freedom * problem.lines) / exposure, 0.1 * target.fluctuation
            )
        _take_up_beams(vectors, j, target.fluctuation / noise, work)
    return target.fluctuation / noise


@subkernel
def _chirp_fluctuation(problem: Problem, targets: Targets, j: int, signals: Signals, work: _Work) -> None:
    """Estimate how a fluctuating target's amplitude changes between the turns of the transmitters."""
    target, manifold = targets[j], problem.manifold
    before, target.chirp_fluctuation = target.chirp_fluctuation, 0.0
    if not (target.fluctuation and 1 < manifold.turns < manifold.paths.shape[1]):
        return
    rows = zeros(manifold.turns - 1, manifold.paths.shape[1])
    for row in range(len(rows)):
        for c in range(rows.shape[1]):
            rows[row, c] = signals.steering[j, c] * phasor((row + 1) * manifold.paths[2, c])
    vectors = whitened_vectors(problem.whitening, rows).reshape(-1, work.roots.shape[1])
    found, freedom, exposure, has_room = _along_beams(problem, vectors, work, 0.0)
    noise = _noise(work, found, freedom)
    if has_room and _is_shown(found / noise, freedom, before, work.settled):
        target.chirp_fluctuation = min((found - noise * freedom) / exposure, _UNEVEN * target.fluctuation)
        _take_up_beams(vectors, j, target.chirp_fluctuation / noise, work)


@subkernel
def _along_beams(
    problem: Problem, vectors: ComplexArray, work: _Work, variance: float
) -> tuple[float, float, float, bool]:
    """Return the `energy_along` some vectors, and whether they would leave dimensions to show the noise."""
    found = freedom = exposure = 0.0
    room = work.roots.shape[1] - problem.whitening.fold - len(vectors)
    for row in range(len(vectors)):
        direction = beam_direction(vectors, row, work.roots, work.components)
        parts = energy_along(projections(direction, work.residual, True), variance)
        found, freedom, exposure = found + parts[0], freedom + parts[1], exposure + parts[2]
    for component in work.components:
        room -= component.is_fluctuation
    return found, freedom, exposure, room >= 0 and exposure > 0.0


@subkernel
def _take_up_beams(vectors: ComplexArray, j: int, variance: float, work: _Work) -> None:
    for row in range(len(vectors)):
        direction = beam_direction(vectors, row, work.roots, work.components)
        _take_up(work, Component(direction, True, j), projections(direction, work.residual, True), variance)


@subkernel
def separate(
    problem: Problem,
    targets: Targets,
    signals: Signals,
    roots: FloatArray,
    remainder: ComplexArray,
    freedom: float,
    settled: bool,
) -> tuple[Components, ComplexArray, ComplexArray]:
    """Estimate the components in what the lines leave, the strongest target's first.

    None is new until the lines have `settled`. Also returns the `remainder` whitened for them, and each
    target's wave, [K, snapshots, fold]: its line plus the posterior mean of its fluctuation, σ²·aᴴR⁻¹x.
    """
    work = by_reference(_Work(no_components(), remainder.copy(), roots, freedom, settled))
    variances, waves, fluctuates = np.zeros(len(targets)), signals.lines[:, 0].copy(), False
    for j in range(len(targets)):
        _error(problem, targets, j, signals, work)
        variances[j] = _fluctuation(problem, targets, j, signals, work)
        fluctuates = fluctuates or variances[j] != 0.0
        _chirp_fluctuation(problem, targets, j, signals, work)
    twice, vectors = remainder, signals.vectors
    if fluctuates:
        twice = work.residual.copy()
        whiten_kind(work.components[::-1], True, twice)
    for j in range(len(targets)):
        for k in range(waves.shape[1] if variances[j] else 0):
            for offset in range(waves.shape[2]):
                total = 0j
                for i in range(roots.shape[1]):
                    total += scaled(vectors[j, 0, offset, i].conjugate(), roots[k, i]) * twice[k, i]
                waves[j, k, offset] += scaled(total, variances[j])
    for j in range(len(targets)):
        if variances[j] or not is_dominant(targets, j):
            wave = waves[j].copy()
            add_to(wave, -1.0 * is_dominant(targets, j) + 0j, signals.lines[j, 0])  # which has its own error
            if _error_of_fluctuation(problem, targets, j, wave, work):
                _mark_copies(targets, waves, j, wave)
    return work.components, work.residual, waves
