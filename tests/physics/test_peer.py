"""The `iec` model against Alliander's transformer-thermal-model."""

import numpy as np
import pytest
from transformer_thermal_model import schemas
from transformer_thermal_model.cooler import CoolerType
from transformer_thermal_model.model import Model
from transformer_thermal_model.schemas.thermal_model import (
    CoolingSwitchConfig,
    CoolingSwitchSettings,
    ONANParameters,
)
from transformer_thermal_model.transformer import PowerTransformer, ThreeWindingTransformer

from edge_agent import Series
from tests.support.physics import THREE_WINDINGS, monitor

ROWS = 300
COLD_START = {"initial_top_oil_c": 10, "initial_gradient_k": 0}
PEER_RATINGS = {"load_loss": 240, "no_load_loss": 30, "nom_load_sec_side": 1000, "top_oil_temp_rise": 55}
RATINGS = {
    "load_loss_kw": 240,
    "no_load_loss_kw": 30,
    "rated_current_a": 1000,
    "top_oil_rise_k": 55,
    "winding_gradient_k": 17,
}


def random_weather(random, longest_s=3600):
    time_s = np.cumsum(random.integers(1, longest_s + 1, ROWS))
    return time_s, np.r_[10, random.uniform(0, 25, ROWS - 1)]


def run_peer(transformer, time_s, current_a, ambient_c):
    profile = schemas.InputProfile.create(time_s.astype("datetime64[s]"), current_a, ambient_c)
    result = Model(profile, transformer).run()
    return np.array([result.top_oil_temp_profile, result.hot_spot_temp_profile])


def run_ours(keys, time_s, **inputs):
    results = monitor(**COLD_START, **keys).run(Series(time_s.astype(float), inputs))
    return np.array([results["top_oil_c"], results["hot_spot_c"]]), results


@pytest.mark.parametrize("seed", range(8))
def test_two_windings_agree_to_a_microkelvin(seed):
    random = np.random.default_rng(seed)
    cooling = ("ONAN", "ONAF")[seed % 2]
    rise, gradient, factor, load_loss, oil_min, winding_min, x, y = random.uniform(
        (35, 10, 1.1, 100, 60, 3, 0.7, 1.2), (65, 25, 1.6, 400, 300, 12, 1, 2)
    )
    theirs = schemas.UserTransformerSpecifications(
        **PEER_RATINGS | {"top_oil_temp_rise": rise, "load_loss": load_loss},
        winding_oil_gradient=gradient, hot_spot_fac=factor, time_const_oil=oil_min,
        time_const_windings=winding_min, oil_exp_x=x, winding_exp_y=y,
    )  # fmt: skip
    keys = RATINGS | {
        "cooling": cooling, "top_oil_rise_k": rise, "load_loss_kw": load_loss, "winding_gradient_k": gradient,
        "hot_spot_factor": factor, "oil_time_constant_min": oil_min, "winding_time_constant_min": winding_min,
        "oil_exponent": x, "winding_exponent": y,
    }  # fmt: skip
    time_s, ambient = random_weather(random)
    current = random.uniform(0, 1700, ROWS)
    expected = run_peer(PowerTransformer(theirs, CoolerType[cooling]), time_s, current, ambient)
    assert run_ours(keys, time_s, current_a=current, ambient_c=ambient)[0] == pytest.approx(
        expected, abs=1e-6
    )


def test_three_windings_agree_to_a_microkelvin():
    random = np.random.default_rng(1)
    mva = {"hv": 100, "mv": 80, "lv": 40}
    pairs = {("hv", "mv"): 170, ("hv", "lv"): 60, ("mv", "lv"): 55}
    theirs = schemas.UserThreeWindingTransformerSpecifications(
        no_load_loss=30,
        top_oil_temp_rise=55,
        load_loss_total=300,
        **{f"load_loss_{a}_{b}": loss for (a, b), loss in pairs.items()},
        **{
            f"{name}_winding": schemas.WindingSpecifications(
                nom_load=w["rated_current_a"],
                nom_power=mva[name],
                winding_oil_gradient=w["hot_spot_gradient_k"] / 1.3,
            )
            for name, w in THREE_WINDINGS.items()
        },
    )
    keys = {
        "no_load_loss_kw": 30,
        "top_oil_rise_k": 55,
        "heat_run_loss_kw": 300,
        "windings": {
            name: w | {"load_loss_kw": None, "rated_mva": mva[name]} for name, w in THREE_WINDINGS.items()
        },
        "pair_losses": [
            {"between": pair, "load_loss_kw": loss, "at_mva": mva[pair[1]]} for pair, loss in pairs.items()
        ],
    }
    time_s, ambient = random_weather(random)
    current = {
        name: random.uniform(0, 1.4, ROWS) * w["rated_current_a"] for name, w in THREE_WINDINGS.items()
    }
    profile = schemas.ThreeWindingInputProfile.create(
        datetime_index=time_s.astype("datetime64[s]"),
        ambient_temperature_profile=ambient,
        load_profile_high_voltage_side=current["hv"],
        load_profile_middle_voltage_side=current["mv"],
        load_profile_low_voltage_side=current["lv"],
    )
    expected = Model(profile, ThreeWindingTransformer(theirs, CoolerType.ONAF)).run()
    _, results = run_ours(
        keys, time_s, ambient_c=ambient, **{f"{name}.current_a": a for name, a in current.items()}
    )
    assert results["top_oil_c"] == pytest.approx(expected.top_oil_temp_profile.to_numpy(), abs=1e-6)
    for name, side in (("hv", "high"), ("mv", "middle"), ("lv", "low")):
        hot_spot = expected.hot_spot_temp_profile[f"{side}_voltage_side"].to_numpy()
        assert results[f"{name}.hot_spot_c"] == pytest.approx(hot_spot, abs=1e-6)


def switched_peer(**how):
    fans_off = ONANParameters(
        top_oil_temp_rise=55, time_const_oil=210, time_const_windings=10, load_loss=240 * 0.7**2,
        nom_load_sec_side=700, winding_oil_gradient=17, hot_spot_fac=1.3,
    )  # fmt: skip
    settings = CoolingSwitchSettings(onan_parameters=fans_off, **how)
    return PowerTransformer(schemas.UserTransformerSpecifications(**PEER_RATINGS), CoolerType.ONAF, settings)


def test_fans_switched_by_a_signal_agree_to_a_microkelvin():
    random = np.random.default_rng(2)
    time_s, ambient = random_weather(random)
    current, fans = random.uniform(200, 1200, ROWS), random.random(ROWS) < 0.5
    expected = run_peer(switched_peer(fan_on=fans), time_s, current, ambient)
    keys = RATINGS | {"stages": [{"cooling": "ONAN", "rated_load_pu": 0.7}, {}]}
    ours, _ = run_ours(keys, time_s, current_a=current, ambient_c=ambient, cooling_stage=fans * 1.0)
    assert ours == pytest.approx(expected, abs=1e-6)


def test_a_thermostat_differs_only_because_the_peer_waits_for_the_end_of_a_row():
    keys = RATINGS | {"stages": [{"cooling": "ONAN", "rated_load_pu": 0.7}, {"on_c": 65, "off_c": 55}]}
    threshold = CoolingSwitchConfig(activation_temp=65, deactivation_temp=55)

    def difference_k(step_s):
        time_s = np.arange(0, 12 * 3600 + 1, step_s)
        current, ambient = np.where(time_s <= 6 * 3600, 1100.0, 400.0), np.full(len(time_s), 10.0)
        ours, results = run_ours(keys, time_s, current_a=current, ambient_c=ambient)
        assert np.count_nonzero(np.diff(results["cooling_stage"])) == 2
        return abs(
            ours - run_peer(switched_peer(temperature_threshold=threshold), time_s, current, ambient)
        ).max()

    differences = [difference_k(step_s) for step_s in (900, 60, 5)]
    assert differences == sorted(differences, reverse=True)
    assert differences[-1] < 0.1
