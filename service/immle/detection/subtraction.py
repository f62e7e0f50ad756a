"""What to take out of a cell with targets, so that its clutter can be learnt."""

import numpy as np

from immle._compile import subkernel
from immle._types import ComplexArray
from immle.detection.cube import Cube
from immle.detection.significance import CLEAN_SHARE, POINT, Detector
from immle.fit.gauss_newton import Fit
from immle.fit.nuisance import add_posterior_draw, no_components, whiten, whiten_one
from immle.fit.problem import DOPPLER, Problem, Targets
from immle.fit.signal import add_echo
from immle.kernels.algebra import add_to, energy, overlap, scaled

_SAME_POINT = 0.1  # in resolution cells, where two steering vectors correlate by 0.98


@subkernel
def write_echoes(problem: Problem, detector: Detector, fit: Fit, cube: Cube, echoes: ComplexArray) -> None:
    """Write the part of the data that belongs to targets.

    A fit takes some clutter with it, which would leave a hole in what is learnt. So the same is done to white
    noise, and what that loses is put back: a stochastic EM step. A lone cell has no other to learn from, and
    keeps its doubtful targets, and any fluctuation that is too wide for a point. Under a Doppler spectrum it
    keeps a line's misfit too, which is likelier the clutter at that Doppler unless the array is known to err.
    """
    targets, roots, new = fit.targets, fit.levels.roots, 0
    for j in range(len(targets)):
        new += not targets[j].held
    noise = cube.noise[targets[0].cell : targets[0].cell + roots.size].reshape(roots.shape)
    rest, components, taken = fit.remainder.copy(), no_components(), np.zeros(len(targets), np.bool_)
    lines, is_spread = np.zeros((len(targets), *roots.shape), np.complex128), taken.copy()
    for j in range(len(targets)):
        target = targets[j]
        is_sharp = (
            target.error < CLEAN_SHARE * detector.worst_error
            and target.margin > 2.0 * detector.thresholds.line
        )
        is_spread[j] = detector.lone and _is_spread_point(problem, detector, targets, j)
        is_clean = is_spread[j] or (new < 3 and (is_sharp or not (target.fluctuation or target.error)))
        is_sure = target.margin >= 0.0 or is_spread[j] or (cube.steady[target.cell] and not j)
        fewest = cube.fewest[target.cell]
        if fewest > 0:
            is_sure = is_sure and _is_clean_line(detector, targets, j)
            for other in range(len(targets)):
                is_sure |= (
                    _is_same_point(problem, targets, j, other) and _rank(detector, targets, other) < fewest
                )
        taken[j] = not detector.lone or (is_sure and (target.held or is_clean or not cube.fleeting))
        add_echo(lines[j] if taken[j] else rest, fit.signals.lines[j, 0], fit.signals.vectors[j, 0], roots)
    errs = problem.least_error > 0.0 or not len(problem.whitening.temporal)
    for component in fit.components:
        is_point = targets[component.owner].is_point or is_spread[component.owner]
        is_own = is_point if component.is_fluctuation else errs
        if taken[component.owner] and (is_own or not detector.lone):
            components.append(component)
    whiten(components, rest)
    for component in components[::-1]:
        whiten_one(component, rest)
        add_posterior_draw(component, noise, rest)
    add_to(rest, -1.0 + 0j, noise)
    for line in lines:
        add_to(rest, scaled(overlap(line, rest), -1.0 / max(energy(line), 1e-300)), line)
    for k in range(len(roots)):
        for i in range(roots.shape[1] if roots[k, 0] else 0):
            echoes[k, i] = problem.data[k, i] - scaled(rest[k, i] + noise[k, i], 1.0 / roots[k, i])


@subkernel
def _is_spread_point(problem: Problem, detector: Detector, targets: Targets, j: int) -> bool:
    """Return whether a target is, or is part of, a point with a spread Doppler.

    That shows as a sharp fluctuation or as several lines in one direction, which change from CPI to CPI.
    """
    for other in range(len(targets)):
        target = targets[other]
        is_further = other != j and target.margin > detector.thresholds.line and not target.error
        is_sharp = target.is_point and target.beam > POINT * target.beside
        if (is_further or is_sharp) and _is_same_point(problem, targets, j, other):
            return True
    return False


@subkernel
def _is_same_point(problem: Problem, targets: Targets, j: int, other: int) -> bool:
    apart = 0.0
    for p in range(DOPPLER):
        apart = max(
            apart, abs(targets[j].place[p] - targets[other].place[p]) / problem.manifold.resolutions[p]
        )
    return apart < _SAME_POINT


@subkernel
def _is_clean_line(detector: Detector, targets: Targets, j: int) -> bool:
    return bool(
        targets[j].is_line
        and targets[j].margin >= 0.0
        and targets[j].error < CLEAN_SHARE * detector.worst_error
    )


@subkernel
def _rank(detector: Detector, targets: Targets, j: int) -> int:
    """Return how many targets are likelier to be among a given count: clean lines, then the stronger."""
    ahead, own = 0, _is_clean_line(detector, targets, j)
    for other in range(len(targets)):
        is_clean = _is_clean_line(detector, targets, other)
        ahead += is_clean > own or (is_clean == own and other < j)
    return ahead
