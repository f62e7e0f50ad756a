"""Dense algebra on small matrices whose rows are vectors."""

import math

import numpy as np

from immle._compile import subkernel
from immle._types import ComplexArray, FloatArray, SingleComplexArray
from immle.kernels import steering

steering_vectors = subkernel(steering.steering_vectors)


@subkernel
def power(z: complex) -> float:
    """Return |z|²."""
    return z.real * z.real + z.imag * z.imag


@subkernel
def scaled(z: complex, factor: float) -> complex:
    """Return z·factor in two multiplications; Numba's own product takes four."""
    return complex(z.real * factor, z.imag * factor)


@subkernel
def phasor(phase: float) -> complex:
    """Return exp(j·phase)."""
    return complex(math.cos(phase), math.sin(phase))


@subkernel
def zeros(rows: int, columns: int) -> ComplexArray:
    """Return a complex matrix of zeros."""
    return np.zeros((rows, columns), np.complex128)


@subkernel
def product(left: ComplexArray, right: ComplexArray) -> ComplexArray:
    """Return left · right."""
    return np.dot(left, right)


@subkernel
def overlap(some: ComplexArray, other: ComplexArray) -> complex:
    """Return the inner product Σ conj(some)·other of two matrices."""
    left, right, real, imaginary = some.flat, other.flat, 0.0, 0.0
    for i in range(some.size):
        real += left[i].real * right[i].real + left[i].imag * right[i].imag
        imaginary += left[i].real * right[i].imag - left[i].imag * right[i].real
    return complex(real, imaginary)


@subkernel
def gram_of(matrices: ComplexArray) -> ComplexArray:
    """Return the `overlap` of each pair of some matrices. Those that are all zero cost nothing."""
    gram = zeros(len(matrices), len(matrices))
    for j in range(len(matrices)):
        gram[j, j] = energy(matrices[j])
        for other in range(j if gram[j, j] else 0):
            if gram[other, other]:
                gram[other, j] = overlap(matrices[other], matrices[j])
                gram[j, other] = gram[other, j].conjugate()
    return gram


@subkernel
def energy(matrix: ComplexArray) -> float:
    """Return Σ |matrix|²."""
    values, total = matrix.flat, 0.0
    for i in range(matrix.size):
        total += power(values[i])
    return total


@subkernel
def add_to(total: ComplexArray, factor: complex, term: ComplexArray) -> None:
    """Add factor · term to `total`."""
    sums, terms = total.flat, term.flat
    for i in range(total.size):
        sums[i] += factor * terms[i]


@subkernel
def weighted(matrix: ComplexArray, weights: FloatArray) -> ComplexArray:
    """Return the element-wise product."""
    result = np.empty(matrix.shape, np.complex128)
    products, values, factors = result.flat, matrix.flat, weights.flat
    for i in range(matrix.size):
        products[i] = scaled(values[i], factors[i])
    return result


@subkernel
def inverse(matrix: np.ndarray, damping: float) -> np.ndarray:
    """Return (matrix + damping · its diagonal)⁻¹, for a positive semidefinite matrix, by Gauss-Jordan sweeps.

    An unknown with no information gets a row and a column of zeros.
    """
    size, result = len(matrix), matrix.copy()
    for i in range(size):
        result[i, i] *= 1.0 + damping
    for i in range(size):
        pivot = 1.0 / result[i, i].real if result[i, i].real > 0.0 else 0.0
        result[i, i] = 1.0
        for j in range(size):
            result[i, j] *= pivot
        for k in range(size):
            if k != i and result[k, i]:
                factor, result[k, i] = result[k, i], 0.0
                for j in range(size):
                    result[k, j] -= factor * result[i, j]
    return result


@subkernel
def least_squares(matrices: ComplexArray, spread: ComplexArray, data: ComplexArray) -> ComplexArray:
    """Take from `data` its best fit by some matrices, and return their amounts as one row.

    `spread` is the inverse of their `gram_of`.
    """
    amounts = zeros(1, len(matrices))
    for j in range(len(matrices)):
        match = overlap(matrices[j], data)
        for other in range(len(matrices)):
            amounts[0, other] += spread[other, j] * match
    for j in range(len(matrices)):
        add_to(data, -amounts[0, j], matrices[j])
    return amounts


@subkernel
def single(matrix: ComplexArray, scale: float, rows: int) -> SingleComplexArray:
    """Return matrix · scale in single precision, with zeros below it up to a number of `rows`."""
    result = np.zeros((rows, matrix.shape[1]), np.complex64)
    results, values = result.flat, matrix.flat
    for i in range(matrix.size):
        results[i] = scaled(values[i], scale)
    return result


@subkernel
def fourier(columns: SingleComplexArray, twiddles: SingleComplexArray) -> SingleComplexArray:
    """Return the discrete Fourier transform of each column, by Stockham's steps, which overwrite them.

    Numba has no FFT. `twiddles` holds exp(-2πj·k/n) for each k below n, the columns' length, a power of two.
    """
    (size, width), spare, half = columns.shape, np.empty(columns.shape, np.complex64), len(columns) // 2
    while half:
        stride = size // (2 * half)
        before, after = columns.reshape(2, half, stride * width), spare.reshape(half, 2, stride * width)
        for k in range(half):
            twiddle = twiddles[k * stride]
            for i in range(stride * width):
                first, second = before[0, k, i], before[1, k, i]
                after[k, 0, i], after[k, 1, i] = first + second, (first - second) * twiddle
        columns, spare, half = spare, columns, half // 2
    return columns
