"""Ageing, layers and moisture against published tables and closed forms."""

import numpy as np
import pytest

from tests.support.physics import HOUR, WET_PROFILE_PCT, monitor, series

YEAR = 365.25 * 24 * HOUR
# IEC 60076-7:2005: relative ageing rate of kraft and of upgraded paper.
RATES = {
    80: (0.125, 0.036), 86: (0.25, 0.073), 92: (0.5, 0.145), 98: (1, 0.282), 104: (2, 0.536), 110: (4, 1),
    116: (8, 1.83), 122: (16, 3.29), 128: (32, 5.8), 134: (64, 10.1), 140: (128, 17.2),
}  # fmt: skip
# IEC 60076-7:2018 Annex A, as recalled. By paper, air and moisture:
# years from DP 1000 to 200 at 80, 90, 98, 110 °C.
DP_LIVES = {
    ("kraft", False, 0.5): (97.3, 29.3, 11.7, 3.2),
    ("kraft", False, 1.5): (26.6, 8.0, 3.2, 0.9),
    ("kraft", False, 3.5): (8.9, 2.7, 1.1, 0.3),
    ("kraft", True, 0.5): (14.7, 6.4, 3.4, 1.4),
    ("upgraded", False, 0.5): (151.9, 67.8, 36.7, 15.3),
    ("upgraded", False, 1.5): (81.0, 36.1, 19.6, 8.2),
    ("upgraded", False, 3.5): (39.9, 17.8, 9.6, 4.0),
    ("upgraded", True, 0.5): (19.4, 9.0, 5.0, 2.2),
}
# Poliakov and Vasylevskyi 2022, Table 1, from the bottom up.
TABLE_1_OIL_C = np.array([49.97, 58.82, 66.61, 73.27, 78.80, 83.23, 86.55, 88.86, 89.90, 91.10])
TABLE_1_MOISTURE = np.array([2.800, 2.237, 1.800, 1.480, 1.250, 1.089, 0.980, 0.913, 0.877, 0.846])
TABLE_1_RATE = np.array([0.0617, 0.1208, 0.2077, 0.3212, 0.4553, 0.6036, 0.7551, 0.8917, 0.9830, 0.9927])


def held(unit, seconds, **readings):
    readings = {"load_pu": 1, "ambient_c": 20} | readings
    unit.step(0, readings)
    return unit.step(seconds, readings)


def saturation_ppm(oil_c):
    return 10 ** (7.0895 - 1567 / (oil_c + 273))


def steam_mmhg(oil_c):
    return 10 ** (8.0589 - 1729.9875 / (oil_c + 233.856))


@pytest.mark.parametrize("hot_spot_c", RATES)
def test_iec_ageing_rates(hot_spot_c):
    for paper, rate in zip(("kraft", "upgraded"), RATES[hot_spot_c], strict=True):
        sample = held(monitor(paper=paper), 100 * HOUR, hot_spot_c=hot_spot_c)
        for figure in ("ageing_rate", "equivalent_ageing"):
            assert sample[figure] == pytest.approx(rate, rel=0.004, abs=0.0005)
        assert sample["loss_of_life_h"] == pytest.approx(100 * sample["ageing_rate"], rel=1e-5)
        assert sample["loss_of_life_pct"] == pytest.approx(sample["loss_of_life_h"] / 1800, abs=1e-6)


def test_other_references_and_doubling_steps():
    assert held(monitor(paper="upgraded", ageing_reference_c=95), 1, hot_spot_c=95)["ageing_rate"] == 1
    assert held(monitor(ageing_doubling_k=7), 1, hot_spot_c=112)["ageing_rate"] == 4


@pytest.mark.parametrize("case", DP_LIVES)
def test_life_by_degree_of_polymerisation(case):
    paper, air, moisture = case
    for hot_spot_c, years in zip((80, 90, 98, 110), DP_LIVES[case], strict=True):
        unit = monitor(paper=paper, air_in_oil=air, paper_moisture_pct=moisture, layers=1)
        held(unit, 0, hot_spot_c=hot_spot_c)
        dp = unit.run(series(8760 * HOUR, load_pu=[1, 1], ambient_c=20, hot_spot_c=hot_spot_c))["dp"][-1]
        assert (1 / 200 - 1 / 1000) / (1 / dp - 1 / 1000) == pytest.approx(years, abs=0.06)


def test_the_layers_of_table_1():
    oil = {"bottom_oil_c": 40, "top_oil_c": 91.1, "hot_spot_c": 91.1}
    sample = held(monitor(), 1000 * HOUR, **oil, oil_saturation_pct=100 * 14.2 / steam_mmhg(91.1))
    layers = sample["layers"]
    assert layers["temperature_c"] == pytest.approx(TABLE_1_OIL_C, abs=1.7)
    # The table's moisture, read at our layers' slightly different temperatures.
    expected = np.interp(layers["temperature_c"], TABLE_1_OIL_C, TABLE_1_MOISTURE)
    assert layers["moisture_pct"][3:] == pytest.approx(expected[3:], abs=0.02)
    assert (layers["worst"], sample["unevenness"]) == (10, 1)


def test_the_equilibria_and_rates_of_table_1():
    for oil_c, moisture, rate in zip(TABLE_1_OIL_C, TABLE_1_MOISTURE, TABLE_1_RATE, strict=True):
        oil = {"top_oil_c": oil_c, "hot_spot_c": oil_c}
        if oil_c > 70:
            sample = held(monitor(layers=1), 1, **oil, oil_saturation_pct=100 * 14.2 / steam_mmhg(oil_c))
            assert sample["paper_moisture_pct"] == pytest.approx(moisture, abs=0.0065)
        sample = held(monitor(layers=1, paper_moisture_pct=moisture, base_moisture_pct=0.49), HOUR, **oil)
        # The table's rates fit its own temperatures only to 1.3 K.
        assert 6 * np.log2(sample["layered_loss_of_life_h"] / rate) == pytest.approx(0, abs=1.4)


@pytest.mark.parametrize(("acid", "factor"), [(None, 1), (0.02, 1), (0.1, 1), (0.25, 2.5**2.05)])
def test_moisture_and_acid_multiply_the_layers_only(acid, factor):
    sample = held(monitor(layers=1, paper_moisture_pct=2, acid_number_mg_koh_g=acid), 10 * HOUR)
    assert sample["loss_of_life_h"] == 10
    assert sample["layered_loss_of_life_h"] == pytest.approx(10 * 4**1.493 * factor, rel=1e-5)


def test_acid_grows():
    unit = monitor(layers=1, paper_moisture_pct=0.5, acid_number_mg_koh_g=0.1, acid_growth_mg_koh_g_per_y=0.1)
    mean_factor = (2**3.05 - 1) / 3.05
    assert held(unit, YEAR)["layered_loss_of_life_h"] == pytest.approx(mean_factor * YEAR / HOUR, rel=1e-3)


def test_bubbling():
    sample = held(monitor(layers=1, paper_moisture_pct=2), 1)
    assert (sample["bubbling_c"], sample["bubbling_margin_k"]) == pytest.approx((142.8, 44.8), abs=0.11)
    sample = held(monitor(paper_moisture_pct=[6, 1]), 0, load_pu=0.2)
    onsets = 6996.7 / (22.454 + 1.4495 * np.log(sample["layers"]["moisture_pct"]) - np.log(760)) - 273
    margins = onsets - sample["layers"]["temperature_c"]
    assert margins.argmin() == 0
    assert (sample["bubbling_c"], sample["bubbling_margin_k"]) == pytest.approx(
        (onsets[0], margins[0]), abs=0.1
    )


@pytest.mark.parametrize(("oil_c", "about_s"), [(90, 4 * HOUR), (10, 80 * 24 * HOUR)])
def test_paper_follows_the_oil_in_hours_when_hot_and_months_when_cold(oil_c, about_s):
    diffusion = 1.34e-13 * np.exp(0.5 * 1.0 + 8074 * (1 / 298 - 1 / (oil_c + 273)))
    lag_s = 4 * 0.001**2 / (np.pi**2 * diffusion)
    assert lag_s == pytest.approx(about_s, rel=0.3)
    pressure = (1.02 / 6.1 / np.exp(-0.04 * oil_c)) ** (1 / (0.33 + 0.0033 * oil_c))
    ppm = pressure / steam_mmhg(oil_c) * saturation_ppm(oil_c)
    unit = monitor(layers=1, paper_moisture_pct=1)
    history = series(
        lag_s / 50, load_pu=[1] * 51, ambient_c=5, top_oil_c=oil_c, hot_spot_c=oil_c, oil_moisture_ppm=ppm
    )
    assert unit.run(history)["paper_moisture_pct"][-1] == pytest.approx(1.02 - 0.02 / np.e, abs=1e-4)


def test_a_saturation_reading_holds_at_its_sensors_temperature():
    oil = {"top_oil_c": 70, "bottom_oil_c": 45, "oil_saturation_pct": 8}
    for keys, extra, at_c in (
        ({}, {}, 70),
        ({"moisture_sensor_at": "bottom_oil"}, {}, 45),
        ({}, {"moisture_sensor_c": 30}, 30),
    ):
        sample = held(monitor(**keys), 1, **oil, **extra)
        assert sample["oil_moisture_ppm"] == pytest.approx(0.08 * saturation_ppm(at_c), abs=0.01)


def test_a_wet_cool_unit_is_governed_by_a_middle_layer_and_a_dry_one_by_the_top():
    cool = {"load_pu": 0.6, "ambient_c": 0}
    unit = monitor(paper_moisture_pct=WET_PROFILE_PCT)
    wet = held(unit, 7 * 24 * HOUR, **cool)
    assert wet["layers"]["worst"] == 3
    dry = held(monitor(paper_moisture_pct=0.4), 7 * 24 * HOUR, **cool)
    assert (dry["layers"]["worst"], dry["unevenness"]) == (10, 1)
    # As the manual says, it does not last: in equilibrium heat outweighs water.
    assert unit.step(60 * 24 * HOUR, cool)["layers"]["worst"] == 10


def test_after_a_hot_spell_the_wetter_layers_below_age_fastest():
    unit = monitor(paper_moisture_pct=3, cooling="ONAN")
    assert held(unit, 30 * 24 * HOUR, load_pu=1.1)["unevenness"] == 1
    sample = unit.step(24 * HOUR, {"load_pu": 0.1, "ambient_c": 0})
    layers = sample["layers"]
    rates = 2 ** (np.array(layers["temperature_c"]) / 6) * np.array(layers["moisture_pct"]) ** 1.493
    assert sample["unevenness"] == pytest.approx(rates[-1] / rates.max(), abs=0.005)
    assert sample["unevenness"] < 0.9


def test_a_used_unit_starts_from_its_life_or_its_dp():
    half = held(monitor(initial_loss_of_life_h=90_000), HOUR)
    assert (half["loss_of_life_h"], half["equivalent_ageing"]) == (90_001, 1)
    assert half["dp"] == pytest.approx(1000 / 3, abs=0.1)
    assert held(monitor(initial_dp=1000 / 3), 0)["loss_of_life_pct"] == 50
