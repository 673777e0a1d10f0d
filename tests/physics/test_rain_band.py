import warnings

import pytest
from helpers import make

from bh_gym.physics.weather import rain


@pytest.mark.parametrize(("frequency_ghz", "is_outside"), [(0.9, True), (1, False), (55, False), (60, True)])
def test_a_frequency_outside_the_rain_methods_band_is_warned_of(monkeypatch, frequency_ghz, is_outside):
    monkeypatch.setattr(rain, "itu_depth_db", lambda *_: 1.0)  # itur's maps are slow to load
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        make(frequency_ghz=frequency_ghz, rain_exceedance_percent=1).reset(seed=0)
    assert any("from 1 to 55 GHz" in str(each.message) for each in caught) == is_outside
