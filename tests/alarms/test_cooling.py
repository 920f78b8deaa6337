import orjson
import pytest

from edge_agent import TransformerSpec
from edge_agent.alarms.watch import Watch
from edge_agent.monitor import Monitor
from simulators.plant import Plant
from simulators.scenario import Fault
from tests.alarms.rig import INPUTS, MEASURED, Rig


def cooling_events(rig):
    return [event["kind"] for event in rig.events if event["name"] == "cooling_failure"]


@pytest.mark.parametrize("stale_samples", [0, 1, 4])
@pytest.mark.parametrize("pause_s", [240, 840, 3000])
def test_a_pause_in_sampling_during_an_overload_is_no_cooling_failure(pause_s, stale_samples):
    """The first samples after a stall hold the readings from before it, until the devices answer."""
    rig = Rig(inputs=MEASURED)
    plant = Plant(rig.config, load_pu=0.5, ambient_c=28)
    for _ in range(200):
        rig.step_plant(plant, 300, load_pu=0.5, ambient_c=28)
    old = {name: [plant.read(name)] * len(points) for name, points in rig.config.inputs.items()}
    plant.step(pause_s + 60 * stale_samples, load_pu=1.5, ambient_c=28)
    rig.monitor.skip(pause_s)
    rig.watch.skip(pause_s)
    for _ in range(stale_samples):
        rig.step(60, **old)
    for _ in range(240):
        rig.step_plant(plant, 60, load_pu=1.5, ambient_c=28)
    assert "hot_spot_c" in rig.active and cooling_events(rig) == []


def test_a_unit_that_always_ran_warmer_than_its_site_file_raises_nothing_until_its_fans_fail():
    rig = Rig(inputs=MEASURED)
    true = rig.config.model_copy(update={"top_oil_rise_k": 65})
    plant = Plant(true, faults=[Fault(kind="fan_failure", start_s=5 * 86_400)])
    for _ in range(5 * 144):
        rig.step_plant(plant, 600)
    assert cooling_events(rig) == []
    for _ in range(18):
        rig.step_plant(plant, 600)
    assert cooling_events(rig) == ["alarm_raised"]


def test_an_alarm_from_before_an_upgrade_stands_until_the_oil_is_back():
    rig = Rig(inputs=MEASURED)
    plant = Plant(rig.config, faults=[Fault(kind="fan_failure", start_s=30_000, duration_s=200_000)])
    for step in range(450):
        if step == 150:  # such a release kept nothing that was learned
            saved = orjson.loads(rig.watch.save())
            del saved["memory"]["cooling_is_learned"]
            rig.monitor, rig.watch = Monitor(rig.config), Watch(rig.config, orjson.dumps(saved))
        rig.step_plant(plant, 600, load_pu=0.55, ambient_c=15)
        if step == 380:
            assert cooling_events(rig) == ["alarm_raised"]
    assert cooling_events(rig) == ["alarm_raised", "alarm_cleared"]


@pytest.mark.parametrize(("true_on_c", "events"), [(65, []), (160, ["alarm_raised"])])
def test_fans_that_may_be_resting_are_not_blamed_until_the_oil_should_start_them(true_on_c, events):
    """The site file stops them at 50 °C, which the oil never reaches. The true thermostat does at 55."""
    natural = {"cooling": "ONAN", "rated_load_pu": 0.6}
    rig = Rig(inputs=MEASURED, stages=[natural, {"on_c": 65, "off_c": 50}])
    plant = Plant(rig.config, load_pu=1.0, ambient_c=25)
    for _ in range(100):
        rig.step_plant(plant, 300, load_pu=1.0, ambient_c=25)
    plant._spec = TransformerSpec(stages=[natural, {"on_c": true_on_c, "off_c": true_on_c - 10}])
    for _ in range(300):
        rig.step_plant(plant, 300, load_pu=0.6, ambient_c=25)
    assert cooling_events(rig) == events


@pytest.mark.parametrize(("air_c", "sensor_error_k"), [(-10, None), (3, None), (10, 6)])
@pytest.mark.parametrize("fails", [False, True])
def test_cold_air_is_not_taken_for_good_cooling_that_fails_at_the_first_heavy_load(
    air_c, sensor_error_k, fails
):
    """At a steady load, air that is colder than the agent knows cannot be told from a small rise."""
    has_sensor = sensor_error_k is not None
    inputs = {"load_pu": "meter.load", "top_oil_c": "box.oil"}
    rig = Rig(inputs=INPUTS | inputs) if has_sensor else Rig(inputs=inputs, assumed_ambient_c=15)
    faults = [Fault(kind="fan_failure", start_s=10 * 86_400)] * fails
    plant = Plant(rig.config, load_pu=0.4, ambient_c=air_c, faults=faults)
    for step in range(11 * 144):
        plant.step(600, load_pu=0.4 if step < 10 * 144 else 1.1, ambient_c=air_c)
        read_c = plant.read("ambient_c") + sensor_error_k if has_sensor else None
        rig.step(600, load_pu=plant.read("load_pu"), top_oil_c=plant.read("top_oil_c"), ambient_c=read_c)
    assert cooling_events(rig) == ["alarm_raised"] * fails


def test_with_no_ambient_sensor_a_cold_season_does_not_hold_the_alarm():
    """Such oil is far below a model that runs on the assumed ambient, but its probe is sound."""
    rig = Rig(inputs={"load_pu": "meter.load", "top_oil_c": "box.oil"}, assumed_ambient_c=15)

    def hold(hours, oil_c):
        for step in range(hours):
            rig.step(3600, ambient_c=None, top_oil_c=oil_c + 0.1 * (step % 2))

    hold(480, 10.0)
    hold(4, 22.0)
    assert cooling_events(rig) == ["alarm_raised"]
    hold(4, 10.0)
    assert cooling_events(rig) == ["alarm_raised", "alarm_cleared"]
