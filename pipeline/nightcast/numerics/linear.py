"""Small dense linear algebra for kernels."""

import math

from nightcast.numerics.jit import Floats, Matrix, routine

COLLINEARITY = 1e-7


@routine
def copy(source: Floats, target: Floats) -> None:
    for i in range(min(source.size, target.size)):
        target[i] = source[i]


@routine
def fill(target: Floats, value: float) -> None:
    for i in range(target.size):
        target[i] = value


@routine
def dot(left: Floats, right: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += left[i] * right[i]
    return total


@routine
def magnitude(values: Floats) -> float:
    """A power of two near the largest value: dividing by it is exact, and squares stay finite."""
    largest = 0.0
    for value in values:
        if abs(value) > largest:
            largest = abs(value)
    if not 0.0 < largest < math.inf:
        return 1.0
    return 2.0 ** max(min(float(math.floor(math.log(largest) / math.log(2.0))), 1023.0), -1022.0)


@routine
def cholesky(matrix: Matrix) -> bool:
    """Factor the lower triangle in place as L D L', with 1/D on the diagonal."""
    for i in range(matrix.shape[0]):
        pivot = matrix[i, i]
        for j in range(i):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = total
        for j in range(i):
            ratio = matrix[i, j] * matrix[j, j]
            pivot -= ratio * matrix[i, j]
            matrix[i, j] = ratio
        if not pivot > 0.0:
            return False
        matrix[i, i] = 1.0 / pivot
    return True


@routine
def cholesky_solve(factor: Matrix, vector: Floats) -> None:
    size = factor.shape[0]
    for i in range(size):
        total = vector[i]
        for j in range(i):
            total -= factor[i, j] * vector[j]
        vector[i] = total
    for i in range(size - 1, -1, -1):
        total = vector[i] * factor[i, i]
        for j in range(i + 1, size):
            total -= factor[j, i] * vector[j]
        vector[i] = total


@routine
def gram_schmidt(columns: Matrix, count: int, size: int, triangle: Matrix) -> None:
    """Modified Gram-Schmidt QR of `count` rows of `columns`, in place.

    A column that earlier ones explain becomes zero, with zero on the triangle's diagonal. The
    row after the last holds a response, and is left as its least-squares residual.
    """
    for j in range(count + 1):
        column = columns[j]
        length = math.sqrt(dot(column, column, size))
        for i in range(j):
            basis = columns[i]
            weight = dot(basis, column, size)
            triangle[i, j] = weight
            for t in range(size):
                column[t] -= weight * basis[t]
        if j < count:
            remaining = math.sqrt(dot(column, column, size))
            independent = remaining > COLLINEARITY * length
            triangle[j, j] = remaining if independent else 0.0
            scale = 1.0 / remaining if independent else 0.0
            for t in range(size):
                column[t] *= scale


@routine
def back_substitute(triangle: Matrix, count: int, response: int, solution: Floats) -> None:
    """The coefficients of the triangle's column `response` on its first `count` columns."""
    for i in range(count - 1, -1, -1):
        total = triangle[i, response]
        for j in range(i + 1, count):
            total -= triangle[i, j] * solution[j]
        solution[i] = total / triangle[i, i] if triangle[i, i] > 0.0 else 0.0
