"""From an estimator's solution to a `Result` in the user's units."""

import numpy as np

from immle._types import ComplexArray, FloatArray
from immle.array.directions import degrees
from immle.classic.criterion import Criterion, differentiate, project, weigh
from immle.classic.manifold import Manifold
from immle.classic.marginal import update_marginal
from immle.classic.problem import UNIT_GAUSSIAN, Problem, Solution
from immle.kernels.texture import FAMILY_NAMES, GAUSSIAN
from immle.results import Clutter, Result, Target

_MOST_LEVERAGE = 0.9  # so deviations widen at most tenfold
_LEAST_DEVIATION = 1e-9  # that of an exact fit


def report(problem: Problem, solution: Solution) -> Result:
    """Return the result in the samples' own units, with the strongest target first."""
    manifold, noise = problem.manifold, solution.noise
    sines = manifold.fold(solution.sines)
    criterion = noise.criterion(problem.pulses, manifold)
    amplitudes, residuals, _, across = project(criterion, sines)
    variances = _variances(criterion, sines, amplitudes, residuals, across, manifold)
    variances /= (1 - min(noise.leverage, _MOST_LEVERAGE)) ** 2  # Σ was fitted to these same residuals
    if problem.array_error:
        variances += problem.array_error**2 / (2 * np.vecdot(manifold.slopes, manifold.slopes))
    if noise.powers is not None:
        amplitudes *= np.sqrt(noise.powers)[:, None]
    powers = np.vecdot(amplitudes.T, amplitudes.T).real * (problem.unit**2 / len(amplitudes))
    targets = [
        _target(*each, manifold)
        for each in zip(sines.tolist(), variances.tolist(), powers.tolist(), strict=True)
    ]
    targets.sort(key=lambda target: -target.power)
    warm = problem.noise is not None
    return Result(
        tuple(targets), (), _clutter(problem, solution), warm, solution.converged, solution.iterations
    )


def _target(sines: list[float], variances: list[float], power: float, manifold: Manifold) -> Target:
    (dod, dod_std), (doa, doa_std) = (
        (None, None) if axis is None else degrees(sines[axis], max(variances[axis], _LEAST_DEVIATION**2))
        for axis in (manifold.dod_axis, manifold.doa_axis)
    )
    return Target(dod, doa, dod_std, doa_std, power=power)


def _clutter(problem: Problem, solution: Solution) -> Clutter:
    """Return the clutter's law. Only IMMLE fits one, so its update describes what the others leave."""
    noise = solution.noise
    if noise.texture is UNIT_GAUSSIAN:
        noise = update_marginal(problem, noise, problem.residuals(solution.sines, noise))
    family, shape, scale, _ = noise.texture
    return Clutter(
        FAMILY_NAMES[family], None if family == GAUSSIAN else shape, scale * problem.unit**2, noise.covariance
    )


def _variances(
    criterion: Criterion,
    sines: FloatArray,
    amplitudes: ComplexArray,
    residuals: ComplexArray,
    across: ComplexArray,
    manifold: Manifold,
) -> FloatArray:
    """Return each sine's variance: the bound under the estimator's model, or the sandwich if that is more.

    The bound has each pulse's own weight h in place of κ/MN, which is infinite in K clutter with a ≤ 1. The
    sandwich sums how far each residual moves the estimate, and so holds where the model is wrong. That a sine
    lies in the searched interval keeps both finite.
    """
    count, axes = sines.shape
    weights, _, noise = weigh(residuals, criterion.texture)
    noise /= 1 - count / residuals.shape[1]
    _, curvature = differentiate(amplitudes, residuals, across, weights, axes)
    diagonal = curvature.ravel()[:: count * axes + 1].reshape(count, axes)
    diagonal += 1e-12 * diagonal + 12 * noise / manifold.width**2
    inverse = np.linalg.inv(curvature)
    pulls = weights[:, None] * amplitudes.repeat(axes, axis=1) * (residuals.conj() @ across.T)
    influence = inverse @ pulls.T
    sandwich = 2 * np.vecdot(influence, influence).real
    return np.maximum(noise * inverse.diagonal(), sandwich).reshape(count, axes)
