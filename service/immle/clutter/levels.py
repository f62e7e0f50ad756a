"""How strong one range cell's background and clutter are in one CPI, and the weights that follow.

Three textures multiply the whitened model. The level ν scales the whole cell and the texture ρ scales only
its clutter; both last for the CPI at least, so each is estimated, under a log-normal prior. The third is the
paper's: it changes from snapshot to snapshot, and is integrated out, which leaves the weight h.
"""

import math
from typing import NamedTuple

import numpy as np

from immle._compile import subkernel
from immle._types import ComplexArray, FloatArray
from immle.clutter.law import weight_of
from immle.clutter.whitening import Whitening
from immle.kernels.algebra import power
from immle.kernels.reference import by_reference

OUTLIER = 4.0  # standard deviations: a log-normal level lies beyond once in 30,000 cells
_FEWEST_SNAPSHOTS = 4  # fewer cannot tell a louder cell from a target in it
_LEAST_TEXTURE = 1e-9  # keeps log ρ finite


class Prior(NamedTuple):
    """What is known of a cell before its samples are seen.

    Attributes:
        law: The snapshots' texture, as `law.tabulate` gives it.
        log_level, level_variance: The mean and the variance of log ν.
        snapshot_variance: The variance of a snapshot's log energy within a cell.
        texture_variance: The mean square of log ρ; 0 without clutter.
        most_texture: ρ is taken to stay under this, so that clutter cannot explain everything away.
    """

    law: FloatArray
    log_level: float
    level_variance: float
    snapshot_variance: float
    texture_variance: float
    most_texture: float


class Levels(NamedTuple):
    """The estimate for one cell.

    Attributes:
        roots: [snapshots, dimensions], √(h / (ν·(1 + ρ·clutter))), which whitens by an element-wise product.
        weights: h/ν for each snapshot.
        log_energies: log(‖snapshot‖²/dimensions), once it is divided by 1 + ρ·clutter.
        log_level, texture: log ν and ρ.
        level_variance, texture_variance: The variances that remain of log ν and of log ρ.
        excess: How many standard deviations the cell is louder than its prior.
    """

    roots: FloatArray
    weights: FloatArray
    log_energies: FloatArray
    log_level: float
    texture: float
    level_variance: float
    texture_variance: float
    excess: float


@subkernel
def with_texture(prior: Prior, variance: float, most: float) -> Prior:
    """Return the prior with another for ρ."""
    return by_reference(
        Prior(prior.law, prior.log_level, prior.level_variance, prior.snapshot_variance, variance, most)
    )


@subkernel
def powers_of(snapshots: ComplexArray, factor: float) -> FloatArray:
    """Return factor·|snapshots|²."""
    powers = np.empty(snapshots.shape)
    for k in range(snapshots.shape[0]):
        for i in range(snapshots.shape[1]):
            powers[k, i] = factor * power(snapshots[k, i])
    return powers


@subkernel
def estimate_levels(powers: FloatArray, whitening: Whitening, prior: Prior, texture: float) -> Levels:
    """Return the levels of a cell's powers, starting from a `texture`, or from the prior if that is 0.

    ν comes from the mean log energy of the snapshots with the least clutter, which neither a spike nor a
    target in one of them moves far.
    ρ comes by Fisher scoring. The first steps from the prior leave h out, since it would hide a wrong ρ.
    """
    clutter, present, law = whitening.clutter, whitening.present, prior.law
    count, dimensions = powers.shape
    weights, log_energies, roots = np.zeros(count), np.zeros(count), np.empty((count, dimensions))
    unweighted = 0 if texture > 0.0 or not prior.texture_variance else 3
    texture, texture_variance = texture if texture > 0.0 else 1.0, 0.0
    last = unweighted + (prior.texture_variance > 0.0)
    for step in range(last + 1):
        total = number = most = 0.0
        for k in range(count):
            share = float(dimensions)
            if clutter[k, 0] or not step:  # without clutter, a snapshot's energy does not depend on ρ
                energy = share = 0.0
                for i in range(dimensions):
                    roots[k, i] = 1.0 / (1.0 + texture * clutter[k, i])
                    energy, share = energy + powers[k, i] * roots[k, i], share + roots[k, i]
                log_energies[k] = math.log(max(energy / dimensions, 1e-300)) if present[k] else 0.0
            share *= present[k] / dimensions
            total, number, most = total + share * log_energies[k], number + share, max(most, share)
        log_level, level_variance, excess = _level(prior, total / number, number / most)
        scale = math.exp(-log_level)
        for k in range(count):
            is_weighted = step == last or (step == unweighted and clutter[k, 0] > 0.0)
            weight = weight_of(law, log_energies[k] - log_level) if is_weighted else 1.0
            weights[k] = present[k] * weight * scale
        if prior.texture_variance and step <= unweighted:
            texture, texture_variance = _scored(powers, roots, weights, prior, texture)
    for k in range(count):
        for i in range(dimensions):
            roots[k, i] = math.sqrt(weights[k] * roots[k, i])
    return by_reference(
        Levels(roots, weights, log_energies, log_level, texture, level_variance, texture_variance, excess)
    )


@subkernel
def mean_log_energy(levels: Levels, present: FloatArray) -> float:
    """Return that of the snapshots that are present, which no prior has drawn."""
    total = count = 0.0
    for k, log_energy in enumerate(levels.log_energies):
        total, count = total + log_energy, count + present[k]
    return total / count


@subkernel
def _level(prior: Prior, mean: float, snapshots: float) -> tuple[float, float, float]:
    """Return the posterior mean and variance of log ν, and the `excess`, from a mean log energy."""
    scatter = prior.snapshot_variance / snapshots
    spread, deviation = math.sqrt(prior.level_variance + scatter), mean - prior.log_level
    share = prior.level_variance / (spread * spread)
    beyond = max(abs(deviation) - OUTLIER * spread, 0.0) if snapshots >= _FEWEST_SNAPSHOTS else 0.0
    log_level = prior.log_level + share * deviation + (1.0 - share) * math.copysign(beyond, deviation)
    return log_level, share * scatter, deviation / spread


@subkernel
def _scored(
    powers: FloatArray, shares: FloatArray, weights: FloatArray, prior: Prior, texture: float
) -> tuple[float, float]:
    """Return ρ after one step of Fisher scoring, and the variance of its logarithm.

    `shares` is the background's part in each entry's variance, 1/(1 + ρ·clutter).
    """
    score, information = -math.log(texture) / prior.texture_variance, 1.0 / prior.texture_variance
    for k in range(len(powers)):
        for i in range(powers.shape[1] if weights[k] and shares[k, 0] < 1.0 else 0):
            share = 1.0 - shares[k, i]
            score += share * (weights[k] * powers[k, i] * shares[k, i] - 1.0)
            information += share * share
    texture *= max(1.0 + score / information, 1e-3)
    return min(max(texture, _LEAST_TEXTURE), prior.most_texture), 1.0 / information
