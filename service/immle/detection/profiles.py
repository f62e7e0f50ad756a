"""Each target's response along range: a joint fit of one cell's echoes to the other cells."""

import math

import numpy as np

from immle._compile import subkernel
from immle._types import ComplexArray, SingleArray
from immle.clutter.whitening import to_pulses
from immle.fit.gauss_newton import Fit
from immle.fit.problem import Problem
from immle.fit.signal import add_echo
from immle.kernels.algebra import add_to, gram_of, inverse, overlap, power, weighted, zeros

PROFILE_CELLS = 1025  # how far along range a response is followed: 512 cells to each side
TIE = 1.3  # noise can make either of two cells look this much stronger
_OVER_NOISE = 6.0  # noise gives this gain in one cell of 400
_FEWEST_QUIET = 16  # cells, on the two sides together; they cover the window of the CFAR


@subkernel
def profiles_of(problem: Problem, fit: Fit, data: ComplexArray, cell: int) -> SingleArray:
    """Return the power of each target's echo in the cells around its own, relative to that one.

    The index is the offset, round the ends. A profile is zero where nothing needs it: beyond the two
    neighbours if one of those is stronger, which marks the target as a skirt, and beyond three times as far
    as it stands over the noise.
    """
    count, roots, width = len(fit.targets), fit.levels.roots, min(len(data), PROFILE_CELLS)
    profiles = np.zeros((count, width), np.float32)
    if width == 1:
        return profiles
    echoes = np.zeros((count, *roots.shape), np.complex128)
    for j in range(count):
        wave = fit.signals.lines[j, 0] if fit.targets[j].is_line else fit.waves[j]
        add_echo(echoes[j], wave, fit.signals.vectors[j, 0], roots)
    spread = inverse(gram_of(echoes), 1e-6)
    for j in range(count):
        dual, target = zeros(*roots.shape), fit.targets[j]
        for other in range(count):
            add_to(dual, spread[other, j], echoes[other])
        noise = math.exp(problem.prior.log_level) / (target.power * roots.size)
        _follow(to_pulses(problem.whitening, weighted(dual, roots)), data, cell, noise, profiles[j])
        target.is_skirt = width > 2 and max(profiles[j, 1], profiles[j, -1]) > TIE
    return profiles


@subkernel
def _follow(matched: ComplexArray, data: ComplexArray, cell: int, noise: float, profile: SingleArray) -> None:
    """Write the outputs of a matched filter, from `cell` outwards to both sides in turn."""
    own, loud = max(power(overlap(matched, data[cell])), 1e-300), 0
    profile[0] = 1.0
    for step in range(1, len(profile)):
        offset = (step + 1) // 2 * (1 if step % 2 else -1)
        profile[offset] = power(overlap(matched, data[(cell + offset) % len(data)])) / own
        loud = step if profile[offset] > _OVER_NOISE * noise else loud
        if step >= loud + max(2 * loud, _FEWEST_QUIET) or (step == 2 and max(profile[1], profile[-1]) > TIE):
            break
