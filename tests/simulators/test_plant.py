import math
import statistics

import pytest

from edge_agent.config.spec import TransformerSpec
from edge_agent.drivers.plausibility import implausible
from simulators.plant import Plant
from simulators.scenario import Fault
from tests.support.physics import STEP_EXAMPLE

HOUR_S = 3600
SPEC = TransformerSpec(rated_current_a=1000, top_oil_rise_k=52, hot_spot_gradient_k=26, loss_ratio=6)


def ideal(spec=SPEC, **options):
    return Plant(spec, mismatch=0, noise=0, **{"load_pu": 1, "ambient_c": 20, **options})


def test_rated_load_at_20_degrees_gives_98():
    true = ideal().true
    assert (true["top_oil_c"], true["hot_spot_c"], true["current_a"]) == pytest.approx((72, 98, 1000))


def test_the_iec_step_example():
    """IEC 60076-7:2018, the 250 MVA unit, from public transcriptions."""
    spec = TransformerSpec(top_oil_rise_k=38.3, hot_spot_gradient_k=20.3, loss_ratio=1000)
    plant = ideal(spec, load_pu=0, ambient_c=25.6 + 12.7 - 0.15)
    for minutes, load_pu, top_oil_c, hot_spot_c in STEP_EXAMPLE.tolist():
        plant.step(60 * minutes - plant.elapsed_s, load_pu, 25.6)
        assert plant.true["top_oil_c"] == pytest.approx(top_oil_c, abs=1)
        assert plant.true["hot_spot_c"] == pytest.approx(hot_spot_c, abs=1.5)


def test_a_fan_failure_follows_the_closed_form_and_ends():
    plant = ideal(faults=[Fault(kind="fan_failure", start_s=1000, duration_s=HOUR_S, rise_factor=1.5)])
    plant.step(1000 + HOUR_S, 1, 20)
    assert plant.true["top_oil_c"] == pytest.approx(72 + 26 * (1 - math.exp(-60 / (1.5 * 0.5 * 150))))
    plant.step(48 * HOUR_S, 1, 20)
    assert plant.true["top_oil_c"] == pytest.approx(72)


def test_an_overload_lasts_as_long_as_it_is_told():
    plant = ideal(faults=[Fault(kind="overload", start_s=90, duration_s=20, load_pu=1.5)])
    currents = []
    for _ in range(4):
        plant.step(35, 1)
        currents.append(plant.true["current_a"])
    assert currents == [1000, 1000, 1500, 1000]


def test_fans_switch_with_hysteresis():
    stages = [{"cooling": "ONAN", "rated_load_pu": 0.7}, {"on_c": 65, "off_c": 55}]
    plant = ideal(TransformerSpec(stages=stages), load_pu=0.2)
    switches, stage = {}, plant.true["cooling_stage"]
    for minute in range(24 * 60):
        plant.step(60, 0.9 if minute < 600 else 0.2, 20)
        if plant.true["cooling_stage"] != stage:
            switches[stage := plant.true["cooling_stage"]] = plant.true["top_oil_c"]
    assert switches == pytest.approx({1: 65, 0: 55}, abs=0.5)


def test_every_input_has_a_plausible_value_through_the_seasons():
    windings = {"hv": {"rated_current_a": 175}, "lv": {"rated_current_a": 2000, "hot_spot_gradient_k": 30}}
    spec = TransformerSpec(windings=windings, rated_mva=40, rated_kv=132)
    for month in range(12):
        plant = Plant(spec, seed=month, start_utc_s=month * 730 * HOUR_S)
        for _ in range(24):
            plant.step(HOUR_S)
            assert not [
                name for name, unit in spec.input_units().items() if implausible(plant.read(name), unit)
            ]
            true = plant.true
            assert 0.3 < true["load_pu"] < 1.05
            assert (
                true["bottom_oil_c"] < true["top_oil_c"] < true["hv.hot_spot_c"] < true["lv.hot_spot_c"] < 110
            )


def test_the_result_does_not_depend_on_how_often_it_is_stepped():
    seldom, often = Plant(SPEC), Plant(SPEC)
    seldom.step(6 * HOUR_S)
    for _ in range(6 * HOUR_S // 5):
        often.step(5)
    assert seldom.true["hot_spot_c"] == pytest.approx(often.true["hot_spot_c"], abs=0.2)


def test_a_seed_fixes_noise_and_mismatch():
    readings = [Plant(SPEC, seed=seed).read("hot_spot_c") for seed in (1, 1, 2)]
    assert readings[0] == readings[1] != readings[2]
    assert 0 < abs(Plant(SPEC).constants[0].top_oil_rise_k / 52 - 1) <= 0.03


def test_probes_have_noise_and_their_own_offsets():
    plant = Plant(SPEC, load_pu=1)
    probes = [[plant.read("hot_spot_c", sensor) for _ in range(400)] for sensor in range(3)]
    errors_k = [statistics.mean(readings) - plant.true["hot_spot_c"] for readings in probes]
    assert statistics.stdev(probes[0]) == pytest.approx(0.1, rel=0.2)
    assert abs(errors_k[0]) < 0.35
    assert all(-2.5 < error_k < -0.3 for error_k in errors_k[1:])
