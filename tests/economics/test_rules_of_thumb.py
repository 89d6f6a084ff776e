import pytest

import geoopt
from geoopt.economics.metals import Metals
from geoopt.economics.rules_of_thumb import break_even_cutoff, lane_cutoffs, taylor_life_years, taylor_rate_t


def test_lanes_published_cutoffs():
    found = lane_cutoffs(3.41, 0.87, 60, 27.1e6, mill_t=3.9e6, market=0.9e6)
    assert [float(f"{cutoff:.3g}") for cutoff in found] == [0.0653, 0.198, 0.131]


def test_taylors_rule():
    assert (taylor_life_years(6.25e6), taylor_rate_t(6.25e6)) == pytest.approx((10, 625e3))


def test_a_tonne_at_the_break_even_cutoff_earns_its_costs():
    money = geoopt.Economics(price_per_oz=3110.34768, mining_recovery=0.9, processing_recovery=0.8, royalty=0.5)
    assert break_even_cutoff(money, Metals.of({}, money).worth().item()) == pytest.approx(
        (96.04 + 15.21 + 15) / (100 * 0.9 * 0.8 * 0.5)
    )
