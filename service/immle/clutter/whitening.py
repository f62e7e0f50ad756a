"""The change of basis in which clutter and noise are uncorrelated.

A range cell's [pulses, channels] become [snapshots, dimensions], with the variance ν·(1 + ρ·clutter) in each
entry: ν is the cell's level of background and ρ its texture. A snapshot is a pulse, a temporal eigenvector of
the clutter, or `fold` successive pulses side by side.
"""

from typing import NamedTuple

from immle._compile import subkernel
from immle._types import BoolArray, ComplexArray, FloatArray
from immle.kernels.algebra import product, scaled, zeros


class Whitening(NamedTuple):
    """The basis for one CPI.

    Attributes:
        usable: Whether each pulse can be used.
        remove_static: Whether the mean over the pulses is taken out.
        fold: The pulses in a snapshot.
        temporal, temporal_adjoint: [snapshots, pulses] and its adjoint. Empty where snapshots are pulses.
        spatial, spatial_adjoint: [fold·channels, dimensions] and its adjoint. Empty for white noise.
        clutter: [snapshots, dimensions], the clutter's mean power over the background's. It falls along each
            snapshot.
        present: 1 for each snapshot that can be used, else 0.
        sensitivity: The amplitude that unit white errors of the channels put into each dimension.
    """

    usable: BoolArray
    remove_static: bool
    fold: int
    temporal: ComplexArray
    temporal_adjoint: ComplexArray
    spatial: ComplexArray
    spatial_adjoint: ComplexArray
    clutter: FloatArray
    present: FloatArray
    sensitivity: FloatArray


@subkernel
def masked(columns: ComplexArray, usable: BoolArray, remove_mean: bool) -> ComplexArray:
    """Return [pulses, any] with zeros at the unusable pulses, and perhaps without the mean of the others.

    Where that changes nothing, it is no copy.
    """
    (pulses, width), count = columns.shape, 0
    for pulse in range(pulses):
        count += usable[pulse]
    if count == pulses and not remove_mean:
        return columns
    mean, result, count = zeros(1, width), zeros(pulses, width), 0
    for pulse in range(pulses if remove_mean else 0):
        count += usable[pulse]
        for c in range(width if usable[pulse] else 0):
            mean[0, c] += scaled(columns[pulse, c] - mean[0, c], 1.0 / count)
    for pulse in range(pulses):
        for c in range(width if usable[pulse] else 0):
            result[pulse, c] = columns[pulse, c] - mean[0, c]
    return result


@subkernel
def along_pulses(whitening: Whitening, columns: ComplexArray) -> ComplexArray:
    """Return [pulses, width] as [snapshots, fold·width]. Pulses that fill no snapshot are dropped."""
    columns = masked(columns, whitening.usable, whitening.remove_static)
    if len(whitening.temporal):
        return product(whitening.temporal, columns)
    snapshots, fold = len(whitening.present), whitening.fold
    return columns if fold == 1 else columns[: snapshots * fold].reshape(snapshots, fold * columns.shape[1])


@subkernel
def to_snapshots(whitening: Whitening, cell: ComplexArray) -> ComplexArray:
    """Return [pulses, channels] as [snapshots, dimensions]."""
    rows = along_pulses(whitening, cell)
    return product(rows, whitening.spatial) if len(whitening.spatial) else rows


@subkernel
def to_channels(whitening: Whitening, snapshots: ComplexArray) -> ComplexArray:
    """Apply the adjoint of the spatial side alone, which gives [snapshots, fold·channels]."""
    return product(snapshots, whitening.spatial_adjoint) if len(whitening.spatial) else snapshots


@subkernel
def to_pulses(whitening: Whitening, snapshots: ComplexArray) -> ComplexArray:
    """Apply the adjoint of `to_snapshots`."""
    rows = to_channels(whitening, snapshots)
    if len(whitening.temporal):
        rows = product(whitening.temporal_adjoint, rows)
    elif whitening.fold > 1:
        fold, channels = whitening.fold, rows.shape[1] // whitening.fold
        folded, rows = rows, zeros(len(whitening.usable), channels)
        for pulse in range(len(folded) * fold):
            for c in range(channels):
                rows[pulse, c] = folded[pulse // fold, pulse % fold * channels + c]
    return masked(rows, whitening.usable, True) if whitening.remove_static else rows
