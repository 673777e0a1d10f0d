"""Precoding: a satellite sends each sink's signal through all its beams, so that it cancels at the other sinks.

A *direction* here is a pair of direction cosines, as `physics.array` defines them. They serve for a dish too.
"""

import math

import numpy as np

from bh_gym.compute.jit import kernel, kernel_inline, kernel_simd
from bh_gym.physics.antenna import Antenna, table_position, tabulated_amplitude

# The weights take no SNR as higher than this. The table of the pattern is too coarse for nulls that are any deeper.
MOST_SNR = 1e4


@kernel_simd
def amplitudes_between(directions: np.ndarray, colours: np.ndarray, antenna: Antenna) -> np.ndarray:
    """A (P, P): the pattern's signed amplitude in each of these directions (P, 2), from a beam towards each other one.

    It is 0 between places of different `colours`.
    """
    count, table = len(directions), antenna.table
    east, north, down = np.empty(count), np.empty(count), np.empty(count)
    amplitude, step, share = np.empty((count, count)), np.empty(count, np.uint32), np.empty(count)
    for p in range(count):
        east[p], north[p] = directions[p]
        down[p] = 0.0 if antenna.is_array else math.sqrt(max(1 - east[p] ** 2 - north[p] ** 2, 0.0))
    for p in range(count):
        for q in range(p + 1):
            apart = (east[p] - east[q]) ** 2 + (north[p] - north[q]) ** 2 + (down[p] - down[q]) ** 2
            step[q], share[q] = table_position(_place_in_table(apart, antenna.is_array), table)
        for q in range(p + 1):
            value = tabulated_amplitude(table, step[q], share[q]) * (colours[p] == colours[q])
            amplitude[p, q] = amplitude[q, p] = value
    return amplitude


@kernel_inline
def _place_in_table(apart_squared: float, is_array: bool) -> float:
    """For a dish, two unit vectors that are d apart have sin θ = d · √(1 − d² / 4). Its formulas mirror beyond 90°."""
    return math.sqrt(apart_squared if is_array else abs(apart_squared * (1 - apart_squared / 4)))


@kernel
def mmse_weights(amplitude: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """W = (A + diag(1 / SNR))⁻¹ for the `amplitude` A, with each column scaled so that it radiates a power of 1.

    Column j says how much of signal j each steered beam sends. Before the scaling it radiates (Wᵀ A W)_jj.
    """
    count = len(snr)
    weights, loading = amplitude.copy(), np.empty(count)
    for k in range(count):
        loading[k] = noise_loading(snr[k])
        weights[k, k] += loading[k]
    _invert(weights, loading)
    heard, radiated, loudest = product(amplitude, weights), np.zeros(count), np.zeros(count)
    for k in range(count):
        for j in range(count):
            radiated[j] += weights[k, j] * heard[k, j]
            loudest[j] = max(loudest[j], heard[k, j] ** 2)
    for j in range(count):
        # No antenna can pass its peak gain. This binds only if a dish's formula is stretched over very many beams.
        scale = 1 / math.sqrt(max(radiated[j], loudest[j]))
        for k in range(count):
            weights[k, j] *= scale
    return weights


@kernel_inline
def noise_loading(snr: float) -> float:
    """1 / SNR. It keeps the weights finite when two sinks lie in the same direction."""
    return 1 / min(max(snr, 1 / MOST_SNR), MOST_SNR)


@kernel
def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The product of two matrices. BLAS would start threads of its own, and round differently on each processor."""
    (n_rows, _), (n_inner, n_columns) = left.shape, right.shape
    result = np.zeros((n_rows, n_columns))
    for row in range(n_rows):
        for inner in range(n_inner):
            factor = left[row, inner]
            for column in range(n_columns):
                result[row, column] += factor * right[inner, column]
    return result


@kernel_inline
def _invert(matrix: np.ndarray, least_pivots: np.ndarray) -> None:
    """Gauss and Jordan's method, in place. For the A of a real antenna, no pivot is below its loading."""
    for j, pivot_row in enumerate(matrix):
        inverse, pivot_row[j] = 1 / max(pivot_row[j], least_pivots[j]), 1.0
        for column in range(len(pivot_row)):
            pivot_row[column] *= inverse
        for other, row in enumerate(matrix):
            if other != j:
                factor, row[j] = row[j], 0.0
                for column in range(len(row)):
                    row[column] -= factor * pivot_row[column]
