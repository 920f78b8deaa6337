"""What a point rests on decides its quality, in every protocol alike."""

from tests.support.serve import Rig, unit


def qualities(rig, *names):
    return [rig.station.image.values[f"T1/{name}"].quality for name in names]


def test_an_assumed_ambient_is_no_measurement(tmp_path):
    units = unit("T1").replace('ambient_c = "box.ambient", ', "") + "assumed_ambient_c = 20"
    with Rig(tmp_path, "modbus", units=units) as rig:
        rig.sample()
        guessed = ("ambient_c", "top_oil_model_c", "hot_spot_model_c", "top_oil_expected_c")
        assert qualities(rig, *guessed) == ["estimated"] * 4
        assert qualities(rig, "top_oil_c", "hot_spot_c", "alarm.cooling_failure") == ["good"] * 3


def test_harmonics_that_nothing_measures_are_no_good_1(tmp_path):
    measured = unit("T2").replace(
        "inputs = {", 'inputs = { harmonic_loss_factor = "relay.harmonic_loss_factor",'
    )
    device = '[devices.relay]\nprofile = "iec61850-9-2le"\ninterface = "lo"\nsv_id = "MU01"\n'
    with Rig(tmp_path, "modbus", units=device + unit("T1") + measured) as rig:
        rig.good_values = lambda: {"box": rig.values, "relay": {"harmonic_loss_factor": 1.5}}
        rig.sample()
        served = [rig.station.image.values[f"{name}/harmonic_loss_factor"][:2] for name in ("T1", "T2")]
        assert served == [(1, "estimated"), (1.5, "good")]


def test_temperatures_built_on_a_held_probe_are_held(tmp_path):
    units = unit("T1") + "hold_s = 600\nwindings = { hv = {}, lv = {} }"
    names = ("top_oil_c", "bottom_oil_c", "hot_spot_c", "winding.lv.hot_spot_c", "top_oil_model_c")
    with Rig(tmp_path, "modbus", units=units) as rig:
        rig.sample()
        assert qualities(rig, *names) == ["good"] * 5
        rig.sample(top_oil=None)
        assert qualities(rig, *names) == ["held"] * 4 + ["good"]


def test_an_alarm_on_a_wear_counter_is_blind_without_what_feeds_it(tmp_path):
    units = """
        [transformers.T1]
        rated_current_a = 1000
        [transformers.T1.inputs]
        current_a = "box.current_l1"
        ambient_c = "box.ambient"
        top_oil_c = "box.top_oil"
        tap_position = "box.tap_position"
        cooling_stage = "box.cooling_stage"
        [transformers.T1.signals]
        tap_oil_c = "box.bottom_oil"
        fan_running = "box.buchholz"
        [transformers.T1.alarms]
    """
    counters = ("tap_operations", "tap_oil_excess_k", "fan_h", "forced_cooling_h")
    units += "".join(f"{name}.alarm_above = 1000\n" for name in counters)
    alarms = [f"alarm.{name}" for name in counters]
    sources = {"tap_position": 3.0, "bottom_oil": 30.0, "buchholz": 1.0, "cooling_stage": 0.0}
    with Rig(tmp_path, "modbus", units=units) as rig:
        for lost in sources:
            rig.sample(**sources | {lost: None})
            assert qualities(rig, *alarms) == ["bad" if name == lost else "good" for name in sources]
