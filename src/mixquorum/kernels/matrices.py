"""Linear algebra on small matrices, for loops that must not come back to Python."""

import math

from mixquorum.arrays import Floats
from mixquorum.kernels.compiling import subroutine


@subroutine
def dot(a: Floats, b: Floats, length: int) -> float:
    """The inner product of the first `length` entries."""
    result = 0.0
    for index in range(length):
        result += a[index] * b[index]
    return result


@subroutine
def factorize(matrix: Floats, size: int, factor: Floats, inverse: Floats) -> bool:
    """The lower Cholesky factor of a leading block and its inverse. False if it is too flat."""
    for i in range(size):
        for j in range(i):
            factor[i, j] = (matrix[i, j] - dot(factor[i], factor[j], j)) * inverse[j, j]
        pivot = matrix[i, i] - dot(factor[i], factor[i], i)
        if not pivot > 1e-12 * abs(matrix[i, i]):
            return False
        factor[i, i] = math.sqrt(pivot)
        inverse[i, i] = 1 / factor[i, i]
        for j in range(i):
            entry = 0.0
            for middle in range(j, i):
                entry -= factor[i, middle] * inverse[middle, j]
            inverse[i, j] = entry * inverse[i, i]
    return True


@subroutine
def sandwich(lower: Floats, symmetric: Floats, result: Floats, row: Floats) -> None:
    """`result = lower @ symmetric @ lower.T`, with `row` as room to work in."""
    for i in range(len(lower)):
        for j in range(i + 1):
            row[j] = dot(lower[i], symmetric[j], i + 1)
            result[i, j] = result[j, i] = dot(row, lower[j], j + 1)
