"""The tabled draws give the very counts that the plain ways give."""

import numpy as np
import pytest

from bh_gym.compute.sampling import draw_counts, draw_poisson, poisson_table


@pytest.mark.parametrize("mean", [0, 9.99, 10, 10.5, 60, 333.3, 1000, 1001])
@pytest.mark.parametrize("n_draws", [0, 151, 200_000])
def test_poisson_counts_are_numpys_and_so_is_what_the_generator_draws_next(mean, n_draws):
    ours, numpys = np.random.default_rng(3), np.random.default_rng(3)
    assert np.array_equal(draw_poisson(ours, float(mean), n_draws), numpys.poisson(mean, n_draws))
    assert ours.random() == numpys.random()


def test_a_search_from_the_tables_starts_finds_what_a_whole_search_finds():
    table = poisson_table(np.array([0, 0.01, 0.7, 4.6, 99]))
    uniform = np.random.default_rng(0).random((20_000, len(table.chances)))
    searched = [
        np.searchsorted(row, column, side="right") for row, column in zip(table.chances, uniform.T, strict=True)
    ]
    assert np.array_equal(draw_counts(table, np.random.default_rng(0), len(uniform)).T, searched)
