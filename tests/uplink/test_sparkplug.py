"""Sparkplug B 3.0, rule by rule. `Host` also holds every message to the rules on seq, births and aliases."""

import json
import math
import re
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.common.clock import iso_time
from edge_agent.uplink.sparkplug.codec import DataType, Value, asks_for_rebirth
from edge_agent.uplink.sparkplug.metrics import of_sample
from edge_agent.uplink.sparkplug.output import SparkplugOutput
from tests.support.broker import Mosquitto, Subscriber
from tests.support.tools import free_port, wait_for
from tests.support.uplink import HANG_UP, IGNORE
from tests.uplink.sparkplug_host import Host

ALONE = "json = false\nstatus_period_s = 0.05\n[mqtt.sparkplug]\n"
NCMD, STATE = "spBv1.0/substation/NCMD/north", "spBv1.0/STATE/scada"
REBIRTH = "Node Control/Rebirth"
METER = """
[devices.meter]
profile = "eastron-sdm630"
host = "127.0.0.1"
[transformers.T1.signals]
voltage_l1 = "meter.voltage_l1"
"""


def sample(current="good", top_oil="good", **changes):
    return {
        "inputs": {
            "current_a": {"value": None if current == "bad" else 930.0, "quality": current},
            "top_oil_c": {"value": 67.1, "quality": top_oil},
        },
        "signals": {"voltage_l1": {"value": 231.4, "quality": "good"}},
        "top_oil_c": 67.1,
        "top_oil_source": "measured",
        "hot_spot_c": -0.5,
        "hot_spot_source": "model",
        "loss_of_life_h": 1204.337215,
        "layers": {"temperature_c": [60.0, 70.5], "worst": 2},
        "alarms": [],
        **changes,
    }


@pytest.fixture(autouse=True)
def unhurried(monkeypatch, patient_stop):
    """A first answer that comes late would cost another CONNECT, with its bdSeq and NDEATH."""
    monkeypatch.setattr("edge_agent.uplink.session._FIRST_ANSWER_S", 30.0)


@pytest.fixture
def host(codec, subscriber):
    return Host(codec, subscriber.messages)


@pytest.fixture
def wire(codec, scripted):
    """A host that sees QoS and retain as the node sent them."""
    return Host(codec, scripted.accepted)


@pytest.fixture
def hear_after(monkeypatch):
    """Has the node settle its records once as if the broker had spoken so many seconds from now."""
    due, really_settle = [], SparkplugOutput._settle

    def settle(output, connection):
        really_settle(output, connection)
        if due and output._marks and output._marks[-1][1] == output._store.head:
            later = SimpleNamespace(heard_s=time.monotonic() + due[0], keepalive_s=connection.keepalive_s)
            really_settle(output, later)
            due.clear()

    def hear(seconds):
        due.append(seconds)
        wait_for(lambda: not due, what="the records to be weighed")

    monkeypatch.setattr(SparkplugOutput, "_settle", settle)
    return hear


def born(rig, host):
    rig.start()
    host.wait("NBIRTH")
    rig.add(1, **sample())
    return host.wait("DBIRTH", "T1")


def tell_state(subscriber, online, timestamp):
    state = json.dumps({"online": online, "timestamp": timestamp})
    subscriber.client.publish(STATE, state, qos=1, retain=True).wait_for_publish(30)


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_connect_is_clean_and_its_will_is_ndeath(make_rig, scripted, wire, codec, version):
    make_rig(scripted.port, f'version = "{version}"\n{ALONE}').start()
    birth = wire.wait("NBIRTH")
    [connect] = scripted.connects
    clean, will_qos, will_retain = connect.flags >> 1 & 1, connect.flags >> 3 & 3, connect.flags >> 5 & 1
    assert (clean, will_qos, will_retain) == (1, 1, 0)
    assert connect.will_topic == "spBv1.0/substation/NDEATH/north"
    will = codec.decode(connect.will)
    assert "seq" not in will
    assert [(m["name"], m["type"], m["value"]) for m in will["metrics"]] == [("bdSeq", "Int64", 0)]
    assert (birth.seq, birth.value("bdSeq"), birth.value(REBIRTH)) == (0, 0, False)
    assert scripted.subscriptions == [(NCMD, 1)]


def test_every_kind_of_message_decodes_with_its_qos(make_rig, scripted, wire):
    rig = make_rig(scripted.port, ALONE)
    rig.status["devices"] = {"meter": {"online": True, "problem": None}}
    born(rig, wire)
    rig.add(1, **sample())
    rig.add_event("T1", name="hot_spot_c")
    rig.status["devices"] = {"meter": {"online": False, "problem": "no answer"}}
    wire.wait("DDEATH", "device:meter")
    rig.status["devices"] = {"meter": {"online": True, "problem": None}}
    wire.wait("DBIRTH", "device:meter", 2)
    rig.uplink.stop()
    kinds = dict.fromkeys(("NBIRTH", "DBIRTH", "NDATA", "DDATA", "DDEATH"), 0) | {"NDEATH": 1}
    assert {(m.kind, m.qos, m.retain) for m in wire.messages()} == {(*pair, False) for pair in kinds.items()}
    assert (wire.messages()[-1].kind, wire.messages()[-1].value("bdSeq")) == ("NDEATH", 0)
    [event] = [json.loads(m.value("event")) for m in wire.messages("NDATA") if "event" in m.metrics]
    assert (event["transformer"], event["name"]) == ("T1", "hot_spot_c")


def test_the_broker_sends_ndeath_when_the_process_is_killed(tmp_path, broker, host):
    settings = f'version = "5"\n{ALONE}'
    script = (
        "import sys, pathlib; from tests.support.uplink import Rig;"
        f"Rig(pathlib.Path(sys.argv[1]), {broker.port}, {settings!r}).start(); sys.stdin.read()"
    )
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], stdin=subprocess.PIPE) as process:
        birth = host.wait("NBIRTH")
        process.kill()
    assert host.wait("NDEATH").value("bdSeq") == birth.value("bdSeq")


def test_bd_seq_rises_with_each_connect_across_restarts_and_wraps(make_rig, scripted, wire, codec):
    rig = make_rig(scripted.port, ALONE)
    rig.store.set_meta("sparkplug.bd_seq", 253)
    rig.start()
    wire.wait("NBIRTH")
    rig.restart()
    wire.wait("NBIRTH", count=2)
    scripted.drop_connections()
    wire.wait("NBIRTH", count=3)
    assert [birth.value("bdSeq") for birth in wire.messages("NBIRTH")] == [254, 255, 0]
    assert [codec.decode(c.will)["metrics"][0]["value"] for c in scripted.connects] == [254, 255, 0]


@pytest.mark.parametrize("aliases", ["false", "true"])
def test_seq_wraps_and_only_changes_are_reported(make_rig, broker, host, aliases):
    rig = make_rig(broker.port, f"{ALONE}aliases = {aliases}")
    born(rig, host)
    rig.add(300, **sample())
    rig.add(1, **sample(hot_spot_c=91.0))
    last = host.wait("DDATA", "T1", 301)
    assert host.sample_seqs(historical=False) == list(range(2, 303))
    assert last.seq < 100
    assert {name: last.value(name) for name in last.metrics} == {"seq": 302, "hot_spot_c": 91.0}
    assert ("alias" in last.metrics["seq"]) == (aliases == "true")
    assert "alias" not in host.wait("NBIRTH").metrics[REBIRTH]


def test_a_birth_has_values_types_and_units(make_rig, broker, host):
    birth = born(make_rig(broker.port, ALONE, METER), host)

    def described(name):
        metric = birth.metrics[name]
        return metric["value"], metric["type"], metric["properties"].get("engUnit", {}).get("value")

    assert described("hot_spot_c") == (-0.5, "Double", "°C")
    assert described("loss_of_life_h") == (1204.337215, "Double", "h")
    assert described("inputs/current_a") == (930, "Double", "A")
    assert described("signals/voltage_l1") == (231.4, "Double", "V")
    assert described("layers/temperature_c/2") == (70.5, "Double", "°C")
    assert described("layers/worst") == (2, "Int64", None)
    assert described("hot_spot_source") == ("model", "String", None)
    assert described("alarms/active/hot_spot_c") == (False, "Boolean", None)
    assert described("forecast/life_y/90") == (None, "Double", "y")
    assert birth.metrics["hot_spot_c"]["properties"]["Quality"] == {"type": "Int32", "value": 192}
    assert birth.quality("forecast/life_y/90") == 0


def test_quality_follows_the_inputs(make_rig, broker, host):
    rig = make_rig(broker.port, ALONE)
    born(rig, host)
    for step in (sample(current="held"), sample(current="bad"), sample(top_oil="held")):
        rig.add(1, **step)
    host.wait("DDATA", "T1", 3)
    held, bad, mended = host.messages("DDATA")
    assert [held.quality(name) for name in ("inputs/current_a", "hot_spot_c")] == [500, 500]
    assert "top_oil_c" not in held.metrics  # measured, so it stays good
    assert (bad.quality("inputs/current_a"), bad.value("inputs/current_a")) == (0, None)
    assert mended.metrics["hot_spot_c"]["properties"]["Quality"]["value"] == 192
    assert mended.quality("top_oil_c") == 500


def test_alarms_rating_and_residual_life_are_metrics(make_rig, broker, host):
    rig = make_rig(broker.port, ALONE)
    born(rig, host)
    rig.add(1, **sample(alarms=["hot_spot_c"]))
    alarm = host.wait("DDATA", "T1")
    assert (alarm.value("alarms/active/hot_spot_c"), alarm.value("alarms/count")) == (True, 1)
    periods = {"30min": {"load_pu": 1.31, "current_a": 1310.0, "limit": "hot_spot"}}
    rig.uplink.publish_result(
        "T1", "rating", {"quality": "good", "loadings": {"normal": {"periods": periods}}}
    )
    rating = host.wait("DDATA", "T1", 2)
    assert (rating.value("rating/normal/30min/load_pu"), rating.quality("rating/normal/30min/load_pu")) == (
        1.31,
        192,
    )
    forecast = {
        "quality": "estimated",
        "notes": ["Short."],
        "life_y": {"90": 17.5},
        "time": "2026-01-01T00:00:00Z",
    }
    rig.uplink.publish_result("T1", "forecast", forecast)
    life = host.wait("DDATA", "T1", 3)
    assert (life.value("forecast/life_y/90"), life.quality("forecast/life_y/90")) == (17.5, 500)
    assert life.metrics["forecast/life_y/90"]["timestamp"] >= host.wait("NBIRTH").time_ms
    assert life.value("forecast/notes") == "Short."
    assert len(host.messages("NBIRTH")) == 1


def test_a_new_metric_brings_new_births(make_rig, broker, host):
    rig = make_rig(broker.port, ALONE)
    born(rig, host)
    rig.add(1, **sample(alarms=["unheard_of"]))
    assert host.wait("DBIRTH", "T1", 2).value("alarms/active/unheard_of") is True
    rig.add(1, **sample())
    assert host.wait("DDATA", "T1").value("alarms/active/unheard_of") is False


def test_rebirth_restarts_seq_keeps_bd_seq_and_is_the_only_command(make_rig, broker, subscriber, host, codec):
    rig = make_rig(broker.port, ALONE)
    born(rig, host)

    def command(name, value):
        return codec.encode({"timestamp": 1, "metrics": [{"name": name, "type": "Boolean", "value": value}]})

    for ignored in (b"", b"\xff\xff\xff", command(REBIRTH, False), command("Node Control/Reboot", True)):
        subscriber.client.publish(NCMD, ignored, qos=1).wait_for_publish(30)
    rig.add(1, **sample(hot_spot_c=91.0))
    host.wait("DDATA", "T1")
    assert len(host.messages("NBIRTH")) == 1
    subscriber.client.publish(NCMD, command(REBIRTH, True))
    assert host.wait("DBIRTH", "T1", 2).value("hot_spot_c") == 91.0
    assert [(birth.seq, birth.value("bdSeq")) for birth in host.messages("NBIRTH")] == [(0, 0), (0, 0)]
    assert not host.messages("NDEATH")


@given(st.binary(max_size=20))
def test_no_short_garbage_is_a_rebirth(command):
    assert asks_for_rebirth(command) is False


def test_the_primary_host_is_waited_for_and_followed(make_rig, broker, subscriber, host):
    rig = make_rig(broker.port, ALONE + 'primary_host_id = "scada"').start()
    rig.add(3, **sample())
    rig.wait_problem("primary host scada is not online")
    for junk in ("ONLINE", "[]", '{"online": "yes", "timestamp": 1}', '{"online": true, "timestamp": "x"}'):
        subscriber.client.publish(STATE, junk, qos=1)
    tell_state(subscriber, False, 1000)
    time.sleep(0.2)
    assert not host.messages()

    tell_state(subscriber, True, 2000)
    wait_for(lambda: host.sample_seqs(historical=True) == [1, 2, 3])
    tell_state(subscriber, False, 1999)  # the will of the host's earlier session
    time.sleep(0.2)
    rig.add(1, **sample())
    wait_for(lambda: host.sample_seqs(historical=False) == [4])
    assert not host.messages("NDEATH")

    tell_state(subscriber, False, 2000)
    assert host.wait("NDEATH").value("bdSeq") == 0
    rig.add(1, **sample())
    tell_state(subscriber, True, 3000)
    assert host.wait("NBIRTH", count=2).value("bdSeq") == 1
    wait_for(lambda: host.sample_seqs(historical=True)[3:] == [1, 2, 3, 4, 5])


def test_the_node_walks_to_the_broker_that_has_the_primary_host(
    tmp_path, make_rig, broker, subscriber, host, codec
):
    with Mosquitto(tmp_path / "second") as second, Subscriber(second.port) as there:
        tell_state(subscriber, True, 2000)
        tell_state(there, True, 1000)
        failover = f'failover = [{{ host = "127.0.0.1", port = {second.port} }}]\n'
        settings = f'{failover}{ALONE}primary_host_id = "scada"'
        rig = make_rig(broker.port, settings).start()
        host.wait("NBIRTH")
        tell_state(subscriber, False, 2000)
        Host(codec, there.messages).wait("NBIRTH")
        rig.close()
        # It starts at the first broker, where the host is still offline, and waits there for a keep-alive.
        make_rig(broker.port, f"keepalive_s = 1\n{settings}").start()
        Host(codec, there.messages).wait("NBIRTH", count=2)


def test_after_a_silent_drop_it_rewinds_and_resends_as_historical(make_rig, scripted, wire, hear_after):
    rig = make_rig(scripted.port, f'keepalive_s = 3000\nversion = "5"\n{ALONE}')
    born(rig, wire)
    rig.add(1, **sample())
    hear_after(5700)
    assert rig.pending == 2, "records are kept for two keep-alives"
    hear_after(6000)
    assert rig.pending == 0

    def judge(_publish):
        """Sample 3 is the last to arrive, and nothing is heard after it."""
        is_dead = len(scripted.connects) == 1 and sum("DDATA" in m.topic for m in scripted.accepted) >= 2
        return IGNORE if is_dead else 0

    scripted.judge = judge
    rig.add(3, **sample(time="2026-01-01T00:00:00.000Z"))
    assert wire.wait("DDATA", "T1", 2).value("seq") == 3
    scripted.drop_connections()
    wait_for(lambda: wire.sample_seqs(historical=True)[-3:] == [3, 4, 5])
    assert wire.sample_seqs(historical=True) == [3, 4, 5]
    assert wire.messages("DDATA")[-1].metrics["seq"]["timestamp"] == 1_767_225_600_000


class Turnstile:
    """In place of the replay's pace: it lets `allowed` more records through, however long that takes."""

    allowed = 0

    def next_s(self, now_s):
        return now_s if self.allowed else now_s + 0.01

    def spend(self):
        self.allowed -= 1


@pytest.fixture
def replay(monkeypatch):
    turnstile = Turnstile()
    monkeypatch.setattr("edge_agent.uplink.sparkplug.output.Pace", lambda _rate_per_s: turnstile)
    return turnstile


def test_a_replay_keeps_to_its_cap(make_rig, broker, host):
    rig = make_rig(broker.port, "drain_rate_per_s = 50\n" + ALONE)
    rig.add(2000, **sample())
    began_s = time.monotonic()
    born(rig, host)
    wait_for(lambda: len(host.sample_seqs(historical=True)) >= 20)
    assert len(host.sample_seqs(historical=True)) <= 50 * (time.monotonic() - began_s) + 7


def test_a_stop_in_mid_replay_loses_nothing_and_repeats_what_went_live(make_rig, broker, host, replay):
    rig = make_rig(broker.port, ALONE)
    rig.add(100, ("T1", "removed"), **sample())
    replay.allowed = 199  # all but the last, which no host would see
    born(rig, host)
    rig.add(1, **sample())
    wait_for(lambda: host.sample_seqs(historical=False) == [102])
    wait_for(lambda: host.sample_seqs(historical=True) == list(range(1, 101)))
    rig.restart()
    replay.allowed = math.inf
    host.wait("NBIRTH", count=2)
    rig.add(1, **sample())
    wait_for(lambda: host.sample_seqs(historical=True) == list(range(1, 103)))


def test_live_values_do_not_wait_for_a_replay_and_a_clean_restart_resends_nothing(
    make_rig, broker, host, replay
):
    rig = make_rig(broker.port, ALONE)
    # T1 comes last, so that the replay is over once the host has all of T1.
    rig.add(100, ("removed", "T1"), **sample(dropped_from_the_site_file=1.0))
    replay.allowed = 20
    assert born(rig, host).value("seq") == 101
    wait_for(lambda: len(host.sample_seqs(historical=True)) == 10)
    rig.add(1, **sample())
    wait_for(lambda: host.sample_seqs(historical=False) == [102])
    assert len(host.sample_seqs(historical=True)) == 10
    replay.allowed = math.inf
    wait_for(lambda: host.sample_seqs(historical=True) == list(range(1, 101)))
    rig.restart()
    host.wait("NBIRTH", count=2)
    rig.add(2, **sample())
    wait_for(lambda: host.sample_seqs(historical=False) == [102, 104])
    rig.uplink.stop()
    assert (len(host.sample_seqs(historical=True)), rig.pending) == (100, 0)


def test_a_birth_too_large_for_the_broker_is_reported_and_loses_nothing(tmp_path, make_rig):
    with Mosquitto(tmp_path / "broker", "allow_anonymous true\nmax_packet_size 2500") as broker:
        rig = make_rig(broker.port, ALONE).start()
        rig.add(2, **sample())
        rig.wait_problem("cannot take spBv1.0/substation/DBIRTH/north/T1")
        rig.uplink.stop()
        assert rig.pending == 2


@pytest.mark.parametrize(("version", "limit"), [("5", "message_size_limit"), ("3.1.1", "max_packet_size")])
def test_a_limit_that_the_broker_does_not_announce_is_found(tmp_path, make_rig, version, limit):
    with Mosquitto(tmp_path / "broker", f"allow_anonymous true\n{limit} 2500") as broker:
        rig = make_rig(broker.port, f'version = "{version}"\n{ALONE}').start()
        told = re.compile("(hangs up on|drops) spBv1.0/substation/DBIRTH/north/T1")  # by Mosquitto's version
        wait_for(lambda: rig.add(1, **sample()) or told.search(rig.uplink.health()["problem"] or ""))
        assert told.search(rig.wait_problem("size of a message"))
        assert rig.pending == rig.store.head
        broker.stop()
        broker.configure("allow_anonymous true")
        broker.start()
        wait_for(lambda: rig.add(1, **sample()) or rig.uplink.health()["problem"] is None)


def test_a_birth_that_is_dropped_without_a_word_is_found(make_rig, scripted):
    def problem():
        rig.add(1, **sample())
        return rig.uplink.health()["problem"] or ""

    scripted.echoes, scripted.judge = True, lambda publish: IGNORE if len(publish.payload) > 2500 else 0
    rig = make_rig(scripted.port, ALONE).start()
    wait_for(lambda: "drops spBv1.0/substation/DBIRTH/north/T1" in problem())
    assert rig.pending == rig.store.head
    scripted.judge = lambda publish: 0
    wait_for(lambda: not problem())


def test_a_broker_that_hangs_up_on_listening_to_ones_own_topics_is_not_asked_again(make_rig, scripted, wire):
    class Denying(list):
        def append(self, subscription):
            if "#" in subscription[0]:
                raise OSError

    scripted.subscriptions = Denying()
    born(make_rig(scripted.port, ALONE), wire)


def test_one_hang_up_after_a_birth_is_no_proof(make_rig, scripted, wire):
    scripted.judge = lambda publish: (
        HANG_UP if "DBIRTH" in publish.topic and len(scripted.connects) == 1 else 0
    )
    rig = make_rig(scripted.port, ALONE)
    born(rig, wire)
    assert rig.uplink.health()["problem"] is None


def test_nothing_live_is_older_than_the_death_before_it(make_rig, scripted, wire):
    rig = make_rig(scripted.port, ALONE)
    rig.uplink.publish_result("T1", "forecast", {"quality": "good", "time": "2020-01-01T00:00:00.000Z"})
    born(rig, wire)
    taken, died_ms = iso_time(time.time() - 5), int(time.time() * 1000)
    scripted.drop_connections()
    births = [wire.wait("NBIRTH", count=2), wire.wait("DBIRTH", "T1", 2)]
    rig.add(1, **sample(time=taken, hot_spot_c=91.0))  # taken before the birth, and committed after it
    wait_for(lambda: wire.sample_seqs(historical=False) == [2])
    [late] = [message for message in wire.messages("DDATA") if not message.is_historical]
    assert min(m["timestamp"] for message in (*births, late) for m in message.metrics.values()) >= died_ms


@pytest.mark.parametrize("will_is_sent", [True, False])
def test_what_went_to_a_host_that_had_died_silently_is_replayed(
    make_rig, broker, subscriber, host, hear_after, will_is_sent
):
    tell_state(subscriber, True, 1000)
    rig = make_rig(broker.port, ALONE + 'primary_host_id = "scada"')
    born(rig, host)
    rig.add(19, **sample())
    wait_for(lambda: len(host.sample_seqs(historical=False)) == 19)
    hear_after(2 * 30 + 1)  # the broker has answered pings for over two keep-alives since
    if will_is_sent:
        tell_state(subscriber, False, 1000)
        host.wait("NDEATH")
    tell_state(subscriber, True, 2000)
    wait_for(lambda: host.sample_seqs(historical=True) == list(range(1, 21)))


def test_records_settle_once_a_dead_host_would_have_been_noticed(
    make_rig, broker, subscriber, host, hear_after
):
    tell_state(subscriber, True, 1000)
    rig = make_rig(broker.port, ALONE + 'primary_host_id = "scada"\nprimary_host_keepalive_s = 2000')
    born(rig, host)
    hear_after(2 * 30 + 2700)
    assert rig.pending == 1
    hear_after(2 * 30 + 1.5 * 2000)
    assert rig.pending == 0


def test_no_data_goes_between_a_rebirth_request_and_the_births(make_rig, broker, subscriber, host, codec):
    rig = make_rig(broker.port, ALONE + 'primary_host_id = "scada"')
    tell_state(subscriber, True, 1000)
    born(rig, host)
    command = codec.encode({"timestamp": 1, "metrics": [{"name": REBIRTH, "type": "Boolean", "value": True}]})
    subscriber.client.publish(NCMD, command)
    host.wait("NBIRTH", count=2)
    subscriber.client.publish(NCMD, command)  # within the pause between two rebirths
    wait_for(lambda: rig.uplink._outputs["sparkplug"]._wants_rebirth or len(host.messages("NBIRTH")) == 3)
    rig.add(1, **sample())
    host.wait("DDATA", "T1")
    assert [m.kind for m in host.messages(device="T1")] == ["DBIRTH"] * 3 + ["DDATA"]


def test_json_alone_loads_neither_protobuf_nor_numba(tmp_path):
    script = (
        "import sys, pathlib; from tests.support.uplink import Rig;"
        "Rig(pathlib.Path(sys.argv[1]), 1).close();"
        "sys.exit('google.protobuf' in sys.modules or 'numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path]).returncode == 0


def test_a_sample_of_another_release_is_sent_with_the_units_that_are_declared():
    stored = {
        "inputs": {name: {"value": 2.0, "quality": "good"} for name in ("lv.current_a", "wind_c")},
        "cooling_stage": 1,
        "novel_c": 3.5,
        "windings": {"layers": {"hot_spot_c": 80.0, "layers": {"moisture_pct": [1.5], "worst": 1}}},
    }
    assert {name: value for name, value in of_sample(stored, {}, ()).items() if "alarms" not in name} == {
        "inputs/lv/current_a": Value(DataType.DOUBLE, 2.0, unit="A"),
        "inputs/wind_c": Value(DataType.DOUBLE, 2.0),
        "cooling_stage": Value(DataType.INT64, 1),
        "novel_c": Value(DataType.DOUBLE, 3.5),
        "windings/layers/hot_spot_c": Value(DataType.DOUBLE, 80.0, unit="°C"),
        "windings/layers/layers/moisture_pct/1": Value(DataType.DOUBLE, 1.5, unit="%"),
        "windings/layers/layers/worst": Value(DataType.INT64, 1),
    }


def test_a_broker_that_cannot_be_reached_uses_up_no_bd_seq(make_rig):
    rig = make_rig(free_port(), ALONE).start()
    rig.wait_problem("connection refused")
    assert rig.store.get_meta("sparkplug.bd_seq") is None


def test_nothing_counts_as_delivered_when_ndeath_is_refused(make_rig, scripted, wire):
    scripted.judge = lambda publish: 0x87 if "NDEATH" in publish.topic else 0
    rig = make_rig(scripted.port, ALONE)
    born(rig, wire)
    rig.uplink.stop()
    assert rig.pending == 1


def test_a_flood_of_rebirth_commands_gets_one_birth_a_second(make_rig, broker, subscriber, host, codec):
    born(make_rig(broker.port, ALONE), host)
    command = codec.encode({"timestamp": 1, "metrics": [{"name": REBIRTH, "type": "Boolean", "value": True}]})
    began_s = time.monotonic()
    wait_for(lambda: subscriber.client.publish(NCMD, command).rc == 0 and len(host.messages("NBIRTH")) >= 3)
    assert time.monotonic() - began_s >= 1
