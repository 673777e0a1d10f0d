"""Dense solvers for K × K systems, where a LAPACK call would cost more than the arithmetic."""

import math
from typing import Any

import numpy as np

from bh_gym.compute.jit import kernel_inline, kernel_noalloc, kernel_small
from bh_gym.compute.lanes import LANES, load, store

_FEW_ROWS = 12  # up to here, lanes would mostly wait for the numbers that have just been stored
_RESIDUAL_LEFT = 1e-4  # at which conjugate gradients stop; less gives a better step for more of them


@kernel_inline
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """The inner product of two vectors."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel_inline
def add_multiple(total: np.ndarray, weight: float, row: np.ndarray) -> None:
    """Add weight · row to `total`."""
    for start in range(0, len(total), LANES):
        store(total, start, load(total, start) + weight * load(row, start))


@kernel_inline
def add_rows(total: np.ndarray, sign: float, weights: np.ndarray, rows: np.ndarray, first: int) -> None:
    """Add sign · weights[k] · rows[k] to `total` for one k after another, in the columns from `first` on."""
    for start in range(first, len(total), LANES):
        lanes = load(total, start)
        for k in range(len(weights)):
            lanes = lanes + sign * weights[k] * load(rows[k], start)
        store(total, start, lanes)


@kernel_noalloc
def add_outer_products(matrix: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> None:
    """Add Σ_k weights[k] · rows[k]ᵀ rows[k] to the lower triangle. The terms are added in groups of four."""
    size = len(weights)
    whole = size - size % 4
    for start in range(0, size, LANES):
        for i in range(start, size):
            target = matrix[i, : i + 1]
            lanes = load(target, start)
            for k in range(0, whole, 4):
                first_pair = _outer(rows, weights, k, i, start) + _outer(rows, weights, k + 1, i, start)
                second_pair = _outer(rows, weights, k + 2, i, start) + _outer(rows, weights, k + 3, i, start)
                lanes = lanes + (first_pair + second_pair)
            if whole < size:
                rest = _outer(rows, weights, whole, i, start)
                for k in range(whole + 1, size):
                    rest = rest + _outer(rows, weights, k, i, start)
                lanes = lanes + rest
            store(target, start, lanes)


@kernel_inline
def _outer(rows: np.ndarray, weights: np.ndarray, k: int, i: int, start: int) -> Any:
    """The lanes from `start` on in row i of the k-th outer product."""
    row = rows[np.uint64(k)]
    return weights[np.uint64(k)] * row[np.uint64(i)] * load(row, start)


@kernel_noalloc
def cholesky(matrix: np.ndarray, factor: np.ndarray) -> bool:
    """Factor a symmetric matrix from its lower triangle; False if it is not positive definite.

    The factor's diagonal is stored inverted, and its upper triangle mirrors the lower one.
    """
    size = len(matrix)
    for j in range(size):
        column = factor[j]
        if size <= _FEW_ROWS:
            for i in range(j, size):
                entry = matrix[i, j]
                for k in range(j):
                    entry -= column[k] * factor[i, k]
                column[i] = entry
        else:  # the same sums, in lanes
            for i in range(j, size):
                column[i] = matrix[i, j]
            add_rows(column, -1.0, column[:j], factor, j)
        if not column[j] > 0:
            return False
        column[j] = inverse = 1 / math.sqrt(column[j])
        for i in range(j + 1, size):
            factor[i, j] = column[i] = column[i] * inverse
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
        entry = solution[i]
        if size <= _FEW_ROWS:
            for k in range(size - 1, i, -1):
                entry -= factor[i, np.uint64(k)] * solution[np.uint64(k)]
            solution[i] = entry * factor[i, i]
        else:  # the same sums, in lanes
            solution[i] = entry = entry * factor[i, i]
            add_multiple(solution[:i], -entry, factor[i, :i])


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
        for start in range(0, size, LANES):
            store(matrix[j], start, inverse * load(matrix[j], start))
        for i in range(size):
            multiple = matrix[i, j]
            if i != j and multiple != 0:
                matrix[i, j] = 0.0
                add_multiple(matrix[i], -multiple, matrix[j])
    return True


@kernel_small
def trust_region_step(
    hessian: np.ndarray, descent: np.ndarray, factor: np.ndarray, radius: float, step: np.ndarray
) -> None:
    """Steihaug's conjugate gradients: lower ½ pᵀHp − descentᵀp subject to pᵀMp ≤ radius².

    H is read from its lower triangle, which is copied into its upper one. M, given by its `cholesky` factor, is
    also the preconditioner.
    """
    size = len(descent)
    residual, direction = descent.copy(), np.empty(size)
    preconditioned, curved = np.empty(size), np.empty(size)
    for i in range(size):
        for j in range(i):
            hessian[j, i] = hessian[i, j]
    step.fill(0.0)
    cholesky_solve(factor, residual, direction)
    progress = dot(residual, direction)
    tolerance = _RESIDUAL_LEFT * progress
    step_norm2, overlap, direction_norm2 = 0.0, 0.0, progress
    for _ in range(size):
        if not progress > tolerance:
            return
        curved.fill(0.0)
        add_rows(curved, 1.0, direction, hessian, 0)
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
