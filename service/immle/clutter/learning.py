"""Pool the cells that hold no target, or no longer do, and fit the model to what has been pooled."""

import hashlib
import math

import numpy as np

from immle._compile import kernel
from immle._types import ComplexArray, FloatArray, IntArray
from immle.clutter import covariance, law, tail
from immle.clutter.covariance import NO_BASIS, Basis
from immle.clutter.filters import Filters, times
from immle.clutter.levels import Prior, estimate_levels, powers_of, with_texture
from immle.clutter.model import Model, Moments, Sums, Training
from immle.clutter.whitening import Whitening, masked, to_snapshots
from immle.kernels.algebra import power
from immle.kernels.reference import by_reference
from immle.sizes import MOST_PULSES

_NONE = np.zeros((0, 0), complex)
_VAGUE = 100.0  # a variance of log ρ that says nothing
_LEVEL_DOUBT, _TEXTURE_DOUBT = 1.0, 4.0  # the variances of log ν and log ρ that count as one cell's evidence
_OVER_NOISE = 10.0  # 10 dB
_TRUSTED = 50  # samples, with which a beam's level is known to 0.6 dB
_LONGEST_STALE = 32  # CPIs between refits; a refit costs about as much as two small CPIs
_FEWEST_JOINT = 16  # independent samples; `spikes` finds at most a third as many directions
_JOINT_AGES = 5  # by then a stretch has given a few samples for each of its dimensions
_YOUNG = 5  # until this age the channels may not be white yet
_LEAST_LAG = 0.01  # the part of a pulse that the one before must predict, for the joint form to be tried


def pooled(
    model: Model, filters: Filters, live: IntArray, fold: int, windows: int, memory_cpis: float
) -> Model:
    """Return the model with its pending CPIs in its sums."""
    status, sums, (added, ratio) = model.status, model.sums, _sums_of(model, filters, live, fold, windows)
    fading = math.prod(
        fading_at(status.age - 1 - back, memory_cpis) for back in range(len(model.pending.cpis))
    )
    if model.trust() < _TRUSTED:  # the tails of so rough a covariance say little of the next one's
        sums = sums._replace(statistics=sums.statistics / 2)
    status = status._replace(highest_ratio=max(fading * status.highest_ratio, ratio))
    return model._replace(status=status, sums=sums.faded(fading, added), pending=Training())


def _sums_of(model: Model, filters: Filters, live: IntArray, fold: int, windows: int) -> tuple[Sums, float]:
    """Return the sums of the pending cells, and their highest clutter-to-background ratio.

    Each cell counts alike however loud its background is, which bounds what a stray target can teach.
    The joint scatter takes about `windows` runs of `fold` pulses.
    """
    whitening, status, pending = filters.whitening, model.status, model.pending
    prior = model.prior(filters.mean_clutter)
    cells, weights, energies, levels, textures = _levels_of(pending.cells, whitening, prior)
    if filters.temporal_colour.size and not whitening.usable.all():
        cells = filters.temporal_colour @ (whitening.temporal @ cells)
    cells = cells if len(live) == cells.shape[2] else np.ascontiguousarray(cells[..., live])
    count, pulses, channels = cells.shape
    pulse_energies = _pulse_energies(times(cells, filters.speckle_whitener), status.log_pulse_unit)
    mean_power = np.vdot(cells, cells).real / (
        channels * max(whitening.usable.sum() - whitening.remove_static, 1)
    )
    whole = cells * weights[..., None]
    share = _independent_share(whole)
    cells, worth = whole * math.sqrt(share), count * share

    quiet, loud, loud_samples = _scatter(cells), _NONE, 0.0
    quiet_samples = worth * (int(whitening.usable.sum()) - whitening.remove_static)
    if rank := int(np.count_nonzero(model.temporal.clutter)):
        rows, shares = model.temporal.vectors[:, :rank].T @ cells, _loud_weights(model, rank)
        quiet, quiet_samples = quiet - _scatter(rows), max(quiet_samples - worth * rank, share)
        loud, loud_samples = _scatter(rows * np.sqrt(shares)[:, None]), worth * float(shares.sum())

    temporal = lagged = joint = _NONE
    independent = float(channels)
    if 1 < pulses <= MOST_PULSES:
        whitened = times(cells, filters.temporal_weighting)
        temporal = _scatter(whitened.transpose(0, 2, 1))
        if status.age < _YOUNG and not rank:
            across = _scatter(whitened)
            independent = across.trace().real ** 2 / np.vdot(across, across).real
    joint_samples = joint_windows = 0.0
    if fold > 1 and not status.wants_joint:
        lagged = cells[:, 1:].reshape(-1, channels).T @ cells[:, :-1].reshape(-1, channels).conj()
    elif fold > 1:
        # Every cell counts in full here: more shrinkage would fill the nulls that this form is for.
        joint, joint_samples, joint_windows = _joint_scatter(whole, whitening, fold, windows)

    levels = levels - status.log_unit
    totals, squares = pending.cpis.sum(0).tolist(), (pending.cpis**2).sum(0).tolist()
    moments = Moments(
        cpis=len(pending.cpis),
        cells=count,
        quiet_samples=quiet_samples,
        loud_samples=loud_samples,
        temporal_samples=worth * independent,
        joint_samples=joint_samples,
        joint_windows=joint_windows,
        power=mean_power,
        level=float(levels.sum()),
        level_squared=float(levels @ levels),
        snapshot_variance=energies.item(2, 0),
        texture_variance=energies.item(2, 1),
        median_level=totals[0],
        median_level_squared=squares[0],
        unevenness=totals[1],
        unevenness_squared=squares[1],
    )
    histograms = energies[:2], pulse_energies, pending.statistics
    sums = Sums(quiet, loud, lagged, temporal, joint, *histograms, np.array(moments))
    return sums, textures.max() * filters.mean_clutter


def _loud_weights(model: Model, rank: int) -> FloatArray:
    """Return the weights of T's eigenvectors in the scatter for S, with the highest 1.

    They are the maximum-likelihood ones for S's weakest direction, λ/(λ + 1/s)², with a margin of 10 dB.
    So the loudest Dopplers measure a deep null, and without one all that stand over the noise count alike.
    """
    powers = model.temporal.clutter[:rank]
    weights = powers / (powers + _OVER_NOISE / max(model.spatial.clutter.min(), 1e-30)) ** 2
    return np.asarray(weights / weights.max())


def _independent_share(cells: ComplexArray) -> float:
    """Return what a cell is worth beside its neighbours, which a window or padding makes alike.

    Their correlation is taken to fall off as a Gaussian does.
    """
    if len(cells) < 2:
        return 1.0
    alike = abs(np.vdot(cells[:-1], cells[1:]) / np.vdot(cells, cells) * len(cells) / (len(cells) - 1)) ** 2
    return float(1 / (1 + 2 * (min(alike, 1.0) ** (np.arange(1, len(cells)) ** 2)).sum()))


def _scatter(rows: ComplexArray) -> ComplexArray:
    """Return Σ zzᴴ over all the rows z of [..., entries]."""
    rows = rows.reshape(-1, rows.shape[-1])
    return rows.T @ rows.conj()


def _joint_scatter(
    cells: ComplexArray, whitening: Whitening, fold: int, windows: int
) -> tuple[ComplexArray, float, float]:
    """Return the scatter of runs of `fold` pulses, the independent samples that it is worth, and the runs."""
    count, pulses, channels = cells.shape
    stride = min(max(count * (pulses - fold + 1) // windows, 1), fold)
    runs = np.arange(0, pulses - fold + 1, stride)[:, None] + np.arange(fold)
    runs = runs[whitening.usable[runs].all(1)]
    independent = min(len(runs), 1 + 2 * (len(runs) - 1) * stride / fold) if len(runs) else 0
    return _scatter(cells[:, runs].reshape(-1, fold * channels)), count * independent, count * len(runs)


@kernel
def _levels_of(
    cells: ComplexArray, basis: Whitening, learnt: Prior
) -> tuple[ComplexArray, FloatArray, FloatArray, FloatArray, FloatArray]:
    """Return the cells as they are whitened, the roots of their pulses' weights, the histogram of the
    snapshots' energies over a row with the sums of both variances, and each cell's level and texture.

    Pulses get weights of their own only where they are the snapshots; elsewhere that would spread the clutter
    over all Dopplers.
    """
    (count, pulses, _), whitening = cells.shape, by_reference(basis)
    cells, weights, energies = cells.copy(), np.zeros((count, pulses)), np.zeros((3, law.BINS))
    means, textures, usable = np.zeros(count), np.zeros(count), 0.0
    by_pulse = whitening.fold == 1 and not len(whitening.temporal)
    prior = with_texture(
        by_reference(learnt), _VAGUE if learnt.texture_variance else 0.0, learnt.most_texture
    )
    for pulse in range(pulses):
        usable += whitening.usable[pulse]
    # A texture under this cannot be told from none; there the variance of its logarithm is 1.
    faintest = 1.0 / math.sqrt(max(np.dot(whitening.clutter.ravel(), whitening.clutter.ravel()), 1.0))
    kept = 1.0 - whitening.remove_static * by_pulse / usable
    for cell in range(count):
        levels = estimate_levels(
            powers_of(to_snapshots(whitening, cells[cell]), 1.0 / kept), whitening, prior, 0.0
        )
        number = total = square = energy = 0.0
        for k in range(len(levels.weights)):
            if whitening.present[k]:
                x = levels.log_energies[k] - levels.log_level
                law.deposit(energies, x, 1.0)
                number, total, square = number + 1.0, total + x, square + x * x
                energy += math.exp(levels.log_energies[k]) * (levels.weights[k] if by_pulse else 1.0)
        means[cell], textures[cell] = levels.log_level + total / number, levels.texture
        energies[2, 0] += (square - total * total / number) / max(number - 1.0, 1.0)
        energies[2, 1] += math.log(max(levels.texture, faintest)) ** 2 - min(levels.texture_variance, 1.0)
        without = masked(cells[cell], whitening.usable, whitening.remove_static)
        for pulse in range(pulses):
            weights[cell, pulse] = math.sqrt(number / energy * (levels.weights[pulse] if by_pulse else 1.0))
            for c in range(cells.shape[2]):
                cells[cell, pulse, c] = without[pulse, c]
    return cells, weights, energies, means, textures


@kernel
def _pulse_energies(cells: ComplexArray, log_unit: float) -> FloatArray:
    histogram = np.zeros((2, law.BINS))
    for cell in range(len(cells)):
        for pulse in range(cells.shape[1]):
            energy = 0.0
            for c in range(cells.shape[2]):
                energy += power(cells[cell, pulse, c])
            if energy > 0.0:
                law.deposit(histogram, math.log(energy / cells.shape[2]) - log_unit, 1.0)
    return histogram


def fading_at(age: float, memory_cpis: float) -> float:
    """Early CPIs were whitened by a worse model, so until the memory is full each counts by its age."""
    return min(1 - 1 / memory_cpis, age / (age + 1))


def aged(model: Model, training: Training) -> Model:
    """Return the model with one more CPI pending."""
    status = model.status._replace(age=model.status.age + 1, stale=model.status.stale + 1)
    return model._replace(status=status, pending=model.pending.joined(training))


def emptied(model: Model) -> Model:
    """Return the same filters and weights, with nothing pooled."""
    return model._replace(
        status=model.status._replace(age=0, highest_ratio=0), sums=Sums(), pending=Training()
    )


def is_due(model: Model, memory_cpis: float) -> bool:
    """Return whether a fair part of what was taught is new: at every CPI at first, then ever more rarely."""
    return model.status.stale >= min(model.status.age // 3, memory_cpis // 4, _LONGEST_STALE)


def refitted(
    model: Model, family: str, remove_static: bool, snapshots: int, oversampling: float, lone: bool
) -> Model:
    """Return the model that the sums give; `snapshots` is the number of pulses in a cell."""
    sums, moments = model.sums, model.moments
    spikiness = (
        moments.snapshot_variance / moments.cells - 1 / (len(sums.quiet) - 0.5) if model.is_white else 0.0
    )
    temporal, spatial, joint, unit = _bases(sums, moments, remove_static, max(spikiness, 0.0))
    dimensions = len(joint.clutter) or len(spatial.clutter)
    snapshots = max(snapshots * len(spatial.clutter) // dimensions, 1)
    pulse_energies, shift = law.recentred(sums.pulse_energies)
    starts = model.pulse_fits * (1.0, math.exp(-shift) * (model.status.age > 1))
    code, pulse_fits = law.fit_law(pulse_energies, len(spatial.clutter), family, starts)
    own, fits = law.fit_law(
        sums.snapshot_energies, dimensions, family, model.snapshot_fits * (model.status.age > 1)
    )

    level = moments.level / moments.cells
    between = max(moments.level_squared / moments.cells - level**2, 0.0)
    within = moments.snapshot_variance / moments.cells if snapshots > 1 else between
    digest = hashlib.blake2b(
        b"".join(part.tobytes() for part in (*temporal, *spatial, *joint)), digest_size=6
    )
    log_unit = model.status.log_unit + math.log(unit)
    is_correlated = temporal.clutter.size or _is_lagged(sums, moments, spatial)
    status = model.status._replace(
        stale=0,
        stamp=int.from_bytes(digest.digest()),
        log_unit=log_unit,
        log_pulse_unit=model.status.log_pulse_unit + shift,
        family=code,
        wants_joint=bool(joint.clutter.size or (is_correlated and (lone or _is_joint_due(model.status.age)))),
        mean_power=moments.power / moments.cells,
        log_level=level + log_unit,
        level_variance=max(between - within / snapshots, 0.0) + _LEVEL_DOUBT / moments.cells,
        snapshot_variance=max(within, 1 / dimensions),
        texture_variance=(max(moments.texture_variance, 0.0) + _TEXTURE_DOUBT) / moments.cells,
    )
    scatters = {name: getattr(sums, name) / unit for name in ("quiet", "loud", "lagged", "joint")}
    sums = sums._replace(pulse_energies=pulse_energies, **scatters)
    weights = law.tabulate(own, dimensions, *fits[own].tolist())
    tails = tail.fit_tails(sums.statistics, oversampling).view(tail.TAIL)  # whose fields are attributes
    # Only a pulse can be quieter than its cell; it also seems so if the covariance was fitted to few others.
    quietest = (
        0.0 if temporal.clutter.size or joint.clutter.size else -0.5 * moments.quiet_samples / dimensions
    )
    weights = np.minimum(weights, math.log(law.weight_of(weights, quietest)))
    return Model(status, sums, temporal, spatial, joint, weights, fits, pulse_fits, tails, model.pending)


def _is_joint_due(age: float) -> bool:
    """Return whether a cube tries the joint form, which is dear: at first, and then now and again."""
    return age < _JOINT_AGES or age % (8 * _LONGEST_STALE) >= 6 * _LONGEST_STALE


def _bases(
    sums: Sums, moments: Moments, remove_static: bool, spikiness: float
) -> tuple[Basis, Basis, Basis, float]:
    """Return the three bases, and the scale that was taken out of the one in use."""
    temporal = NO_BASIS
    if sums.temporal.size:
        temporal = covariance.doppler_spectrum(
            sums.temporal, moments.temporal_samples, remove_static, spikiness
        )
    spatial, unit = covariance.floor_and_clutter(sums.quiet / moments.quiet_samples, moments.quiet_samples)
    if temporal.clutter.size and not sums.loud.size and temporal.clutter.mean() > 1:
        # The spectrum is new and holds most of the power, so all that stands over the floor is its clutter.
        vectors = spatial.vectors if spatial.vectors.size else np.eye(len(spatial.clutter), dtype=complex)
        spatial = Basis(vectors, (1 + spatial.clutter) / (1 + spatial.clutter.mean()))
    elif temporal.clutter.size:
        samples = moments.loud_samples if sums.loud.size else 0.0
        excess = math.exp(np.log1p(spatial.clutter).mean())
        spatial = covariance.under_spectrum(spatial, sums.loud / (unit * (samples or 1.0)), samples)
        spatial, unit = spatial._replace(vectors=spatial.vectors * math.sqrt(excess)), unit * excess
    if sums.joint.size and moments.joint_samples >= _FEWEST_JOINT:
        scatter = sums.joint / moments.joint_windows
        joint, joint_unit = covariance.floor_and_clutter(scatter, moments.joint_samples)
        if covariance.is_joint_better(joint, joint_unit, scatter, moments.joint_samples, temporal, spatial):
            return temporal, spatial, joint, joint_unit
    return temporal, spatial, NO_BASIS, unit


def _is_lagged(sums: Sums, moments: Moments, spatial: Basis) -> bool:
    """Return whether one pulse predicts more of the next than chance would."""
    if not sums.lagged.size:
        return False
    size, whitener = len(sums.lagged), np.linalg.inv(np.linalg.cholesky(sum(spatial.covariances())))
    scale = (whitener @ sums.quiet @ whitener.conj().T).trace().real / size
    predicted = float(np.linalg.norm(whitener @ sums.lagged @ whitener.conj().T / scale)) ** 2 / size
    return predicted > _LEAST_LAG + (size + 6) / moments.quiet_samples
