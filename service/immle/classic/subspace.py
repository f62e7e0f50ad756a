"""The MUSIC estimators, which differ only in how they find the signal subspace."""

import math

import numpy as np

from immle._types import ComplexArray, FloatArray
from immle.classic.criterion import LEAST_DISTANCE_SQ, Criterion
from immle.classic.manifold import Manifold
from immle.classic.problem import Noise, Problem, Solution
from immle.classic.scatter import m_estimate
from immle.classic.search import Minimum, beam_power, descend, peaks, search

EXPONENT = 1.2
"""p, of the ℓp norm and of the covariation."""

_MARONNA_ALPHA = 0.2  # of the weight (1 + α)/(α + x)
_MOST_REWEIGHTINGS = 50
_PEAK_TOLERANCE = 1e-8
_SAME_PEAK = 0.05  # grid steps


def music_scm(problem: Problem) -> Solution:
    """MUSIC on the sample covariance matrix."""
    return _music(problem, _principal(problem.pulses.T @ problem.pulses.conj(), problem.count))


def music_tyler(problem: Problem) -> Solution:
    """MUSIC on Tyler's scatter matrix, the M-estimate with u(x) = 1/x."""
    matrix, iterations, converged = m_estimate(problem.pulses, 0.0)
    return _music(problem, _principal(matrix, problem.count), iterations, converged)


def rg_music(problem: Problem) -> Solution:
    """Robust G-MUSIC: Maronna's scatter matrix, with each eigenvector weighted to undo its bias."""
    pulses, channels = problem.pulses.shape
    matrix, iterations, converged = m_estimate(problem.pulses, _MARONNA_ALPHA)
    values, vectors = np.linalg.eigh(matrix)
    split = channels - problem.count
    weights = spike_weights(values[split:] / max(values[:split].mean(), LEAST_DISTANCE_SQ), channels / pulses)
    return _music(problem, (vectors[:, split:] * np.sqrt(weights)).T, iterations, converged)


def lp_music(problem: Problem) -> Solution:
    """ℓp-MUSIC: the subspace of the rank-K matrix that is nearest to the samples in the ℓp norm."""
    _, rows, iterations, converged = lp_factors(problem.pulses, problem.count)
    return _music(problem, np.linalg.qr(rows.T)[0].T, iterations, converged)


def roc_music(problem: Problem) -> Solution:
    """ROC-MUSIC: the left singular vectors of the covariation matrix."""
    return _music(problem, np.linalg.svd(covariation(problem.pulses))[0][:, : problem.count].T)


def spike_weights(eigenvalues: FloatArray, ratio: float) -> FloatArray:
    """Return 1 / |ûᴴu|², for sample eigenvalues in units of the noise and c = channels / pulses.

    By the Marchenko-Pastur law, a signal of power p has the sample eigenvalue (1 + p)(1 + c/p) and keeps
    (1 - c/p²) / (1 + c/p) of its eigenvector. That is zero at p = √c, so p is held at √(2c) or more.
    """
    half = (eigenvalues - 1 - ratio) / 2
    power = np.maximum(half + np.sqrt(np.maximum(half**2 - ratio, 0)), math.sqrt(2 * ratio))
    return (1 + ratio / power) / (1 - ratio / power**2)


def covariation(pulses: ComplexArray) -> ComplexArray:
    """Return the covariation coefficients, Σₗ zᵢ·zⱼ*·|zⱼ|^(p-2) / Σₗ |zⱼ|^p."""
    power = abs(pulses) ** 2 + LEAST_DISTANCE_SQ
    return pulses.T @ (pulses.conj() * power ** (EXPONENT / 2 - 1)) / (power ** (EXPONENT / 2)).sum(axis=0)


def lp_factors(pulses: ComplexArray, rank: int) -> tuple[ComplexArray, ComplexArray, int, bool]:
    """Minimise Σ |Z - C·R|^p by alternating reweighted least squares, from the truncated SVD.

    Returns:
        C, [pulses, rank]; R, [rank, channels]; the iterations; and whether the cost settled.
    """
    rows = _principal(pulses.T @ pulses.conj(), rank)
    columns = pulses @ rows.conj().T
    smoothing = 1e-6 * np.median(abs(pulses - columns @ rows) ** 2) + LEAST_DISTANCE_SQ
    cost = math.inf
    for iteration in range(1, _MOST_REWEIGHTINGS + 1):
        power = abs(pulses - columns @ rows) ** 2 + smoothing
        weights = power ** (EXPONENT / 2 - 1)
        previous, cost = cost, float(np.vdot(weights, power))
        if cost > (1 - 1e-4) * previous:
            return columns, rows, iteration, True
        columns = _weighted_fit(pulses, rows, weights)
        rows = _weighted_fit(pulses.T, columns.T, weights.T).T
    return columns, rows, _MOST_REWEIGHTINGS, False


def _weighted_fit(data: ComplexArray, rows: ComplexArray, weights: FloatArray) -> ComplexArray:
    """Return the C that minimises Σ weights·|data - C·rows|²."""
    weighted = rows.conj() * weights[:, None, :]
    gram = weighted @ rows.T
    diagonal = np.einsum("lkk->lk", gram)
    diagonal += 1e-12 * diagonal + LEAST_DISTANCE_SQ
    return np.linalg.solve(gram, weighted @ data[..., None])[..., 0].astype(np.complex128)


def _principal(matrix: ComplexArray, count: int) -> ComplexArray:
    """Return the eigenvectors of the `count` largest eigenvalues, as rows."""
    return np.linalg.eigh(matrix)[1][:, len(matrix) - count :].T


def _music(problem: Problem, subspace: ComplexArray, iterations: int = 1, converged: bool = True) -> Solution:
    """Return the highest peaks of Σ |aᴴe|² over the rows e of `subspace`, which is MUSIC's spectrum.

    Where peaks are too few, some are repeated.
    """
    manifold, white = problem.manifold, Noise.white(problem.pulses.shape[1])
    criterion = white.criterion(subspace, manifold)
    if problem.blind and problem.count:
        tops = _peaks_and_shoulders(criterion, manifold, problem.count)
    else:
        tops = [descend(criterion, manifold, start[None], _PEAK_TOLERANCE) for start in problem.start]
    sines = problem.start[:0]
    for top in sorted(tops, key=lambda top: top.cost):
        if not (manifold.separation(sines, top.sines) < _SAME_PEAK).any():
            sines = np.concatenate((sines, top.sines))
    return Solution(np.resize(sines, (problem.count, sines.shape[1])), white, iterations, converged)


def _peaks_and_shoulders(criterion: Criterion, manifold: Manifold, count: int) -> list[Minimum]:
    """Climb the spectrum from the grid's maxima, and from the K directions that best span the subspace.

    Those tell apart peaks that are closer than the grid. Where two of them climb one peak, the spectrum has
    only a shoulder for the lower. That then stands as a peak, or a far lower sidelobe would take its place.
    """
    spanning = search(criterion, manifold, count, np.empty((0, len(manifold.slopes)))).sines
    unmoved = [descend(criterion, manifold, start[None], math.inf) for start in spanning]
    tops: list[Minimum] = []
    for start in sorted(unmoved, key=lambda start: start.cost):
        top = descend(criterion, manifold, start.sines, _PEAK_TOLERANCE)
        taken = any(manifold.separation(top.sines, other.sines) < _SAME_PEAK for other in tops)
        tops.append(start if taken else top)
    maxima = peaks(beam_power(criterion.whitened, manifold), manifold, count + 2)
    return tops + [descend(criterion, manifold, start[None], _PEAK_TOLERANCE) for start in maxima]
