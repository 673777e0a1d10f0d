"""Dense solvers for K × K systems, where a LAPACK call would cost more than the arithmetic."""

import math

import numpy as np

from bh_gym.compute.jit import kernel, kernel_inline, kernel_noalloc

_RESIDUAL_LEFT = 1e-4  # at which conjugate gradients stop; less gives a better step for more of them


@kernel_inline
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """The inner product of two vectors."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel_noalloc
def add_outer_products(matrix: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> None:
    """Add Σ_k weights[k] · rows[k]ᵀ rows[k] to the lower triangle. Four at a time quarter the trips to memory."""
    size = len(weights)
    for i in range(size):
        target = matrix[i]
        for k in range(0, size, 4):
            second, third, fourth = min(k + 1, size - 1), min(k + 2, size - 1), min(k + 3, size - 1)
            a, b, c, d = rows[k], rows[second], rows[third], rows[fourth]
            u, v = weights[k] * a[i], weights[second] * b[i] * (k + 1 < size)
            w, x = weights[third] * c[i] * (k + 2 < size), weights[fourth] * d[i] * (k + 3 < size)
            for j in range(i + 1):
                target[j] += (u * a[j] + v * b[j]) + (w * c[j] + x * d[j])


@kernel_noalloc
def cholesky(matrix: np.ndarray, factor: np.ndarray) -> bool:
    """Factor a symmetric matrix from its lower triangle; False if it is not positive definite.

    The factor's diagonal is stored inverted.
    """
    size = len(matrix)
    for j in range(size):
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= factor[j, k] * factor[j, k]
        if not pivot > 0:
            return False
        inverse = 1 / math.sqrt(pivot)
        factor[j, j] = inverse
        for i in range(j + 1, size, 2):  # two rows at once, so that one sum need not wait for the last term
            below = min(i + 1, size - 1)
            entry, entry_below = matrix[i, j], matrix[below, j]
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
                entry_below -= factor[below, k] * factor[j, k]
            factor[i, j], factor[below, j] = entry * inverse, entry_below * inverse
    return True


@kernel_noalloc
def cholesky_solve(factor: np.ndarray, right: np.ndarray, solution: np.ndarray) -> None:
    """Solve A x = right, given A's `cholesky` factor."""
    size = len(right)
    for i in range(size):
        entry = right[i]
        for k in range(i):
            entry -= factor[i, k] * solution[k]
        solution[i] = entry * factor[i, i]
    for i in range(size - 1, -1, -1):
        entry = solution[i] * factor[i, i]
        solution[i] = entry
        for k in range(i):
            solution[k] -= factor[i, k] * entry


@kernel_noalloc
def invert_m_matrix(matrix: np.ndarray) -> bool:
    """Invert in place a matrix with no positive entry off its diagonal.

    False if a pivot is not positive, which is when the inverse would have a negative entry.
    """
    size = len(matrix)
    for j in range(size):
        if not matrix[j, j] > 0:
            return False
        inverse = 1 / matrix[j, j]
        matrix[j, j] = 1.0
        for k in range(size):
            matrix[j, k] *= inverse
        for i in range(size):
            multiple = matrix[i, j]
            if i != j and multiple != 0:
                matrix[i, j] = 0.0
                for k in range(size):
                    matrix[i, k] -= multiple * matrix[j, k]
    return True


@kernel
def trust_region_step(
    hessian: np.ndarray, descent: np.ndarray, factor: np.ndarray, radius: float, step: np.ndarray
) -> None:
    """Steihaug's conjugate gradients: lower ½ pᵀHp − descentᵀp subject to pᵀMp ≤ radius².

    H is read from its lower triangle. M, given by its `cholesky` factor, is also the preconditioner.
    """
    size = len(descent)
    residual, direction = descent.copy(), np.empty(size)
    preconditioned, curved = np.empty(size), np.empty(size)
    step.fill(0.0)
    cholesky_solve(factor, residual, direction)
    progress = dot(residual, direction)
    tolerance = _RESIDUAL_LEFT * progress
    step_norm2, overlap, direction_norm2 = 0.0, 0.0, progress
    for _ in range(size):
        if not progress > tolerance:
            return
        for i in range(size):
            curved[i] = 0.0
            for j in range(size):
                curved[i] += hessian[max(i, j), min(i, j)] * direction[j]
        curvature = dot(direction, curved)
        room = max(radius * radius - step_norm2, 0.0)
        to_edge = (math.sqrt(overlap * overlap + direction_norm2 * room) - overlap) / direction_norm2
        reaches_edge = curvature * to_edge <= progress
        length = to_edge if reaches_edge else progress / curvature
        for i in range(size):
            step[i] += length * direction[i]
            residual[i] -= length * curved[i]
        if reaches_edge:
            return
        cholesky_solve(factor, residual, preconditioned)
        previous, progress = progress, dot(residual, preconditioned)
        beta = progress / previous
        step_norm2 += length * (2 * overlap + length * direction_norm2)
        overlap = beta * (overlap + length * direction_norm2)
        direction_norm2 = progress + beta * beta * direction_norm2
        for i in range(size):
            direction[i] = preconditioned[i] + beta * direction[i]
