"""What all four servers must do, each as a foreign stack sees it."""

import logging
import socket
from contextlib import ExitStack, suppress
from functools import reduce

import pytest

from edge_agent.common.clock import parse_time
from edge_agent.config.serve import PROTOCOLS
from edge_agent.serve import gate, servers
from tests.support.malformed import malformed, send_and_leave, sound_request
from tests.support.masters import MASTERS
from tests.support.serve import PERIOD_S, Rig, unit
from tests.support.tools import port_is_open, wait_for

every_protocol = pytest.mark.parametrize("protocol", PROTOCOLS)
with_events = pytest.mark.parametrize("protocol", [name for name in PROTOCOLS if name != "modbus"])
FORECAST = {"quality": "good", "life_y": {"50": None, "90": 31.5}, "horizon_y": 60.0}
VERDICT = {
    "quality": "good",
    "condition": "poor",
    "score": 6.25,
    "failure_pct_per_y": 1.5,
    "life_left_y": 12.0,
}


def master_of(rig, **options):
    return MASTERS[rig.protocol](rig.port, rig.points(), **options)


def expected(snapshot, key):
    """From the page's snapshot, by the manual's account of each name."""
    owner, _, name = key.rpartition("/")
    parts = snapshot["transformers"][owner] if owner else snapshot
    levels = {alarm["name"]: alarm["level"] for alarm in parts["alarms"]}
    match name.split(".", 1):
        case ["alarm", alarm]:
            return alarm in levels
        case ["alarm_level", alarm]:
            return levels.get(alarm) == "alarm"
        case ["any_alarm" | "any_warning"]:
            return name[4:] in levels.values()
        case ["input" | "signal" as group, point]:
            return parts["sample"][f"{group}s"][point]["value"]
        case ["rating", rest]:
            loading, *path = rest.split(".")
            rated = parts["rating"]["loadings"][loading]
            if path == ["time_to_limit_min"]:
                return 9999 if rated["time_to_limit_s"] is None else rated["time_to_limit_s"] / 60
            return reduce(dict.get, path, rated["periods"])
        case ["forecast", rest]:
            return {"life_y.50": 60, "life_y.90": 31.5}[rest]
        case ["health", figure]:
            return 3 if figure == "condition" else VERDICT[figure]
    if not owner:
        return {"agent_health": 1, "buffer_fill_pct": snapshot["buffer"]["fill_pct"]}.get(name, 0)
    return parts["sample"][name] == "measured" if name.endswith("_source") else parts["sample"][name]


@every_protocol
def test_every_point_has_its_value_quality_and_time(tmp_path, protocol):
    with Rig(tmp_path, protocol, units=unit("T1") + unit("2-west")) as rig:
        first_s = rig.sample(current_l1=1550.0, top_oil=70.0)
        rig.sample()
        rig.sample()
        snapshot = rig.agent.snapshot()
        for parts in snapshot["transformers"].values():
            parts.update(
                forecast=FORECAST | {"time": snapshot["time"]}, health=VERDICT | {"time": snapshot["time"]}
            )
        for name, quality in {"T1": "good", "2-west": "estimated"}.items():
            snapshot["transformers"][name]["rating"]["quality"] = quality
        rig.servers.observe(snapshot)
        rig.settle()
        with master_of(rig) as master:
            found = master.read_all()
    assert {key for key in master.points if not key.startswith("sample_")} == set(found)
    assert len(found) > 150
    assert (found["T1/load_pu"].value, found["T1/ambient_c"].value) == pytest.approx((1.55, -7.25))
    assert found["T1/alarm.load_pu"].value and not found["T1/alarm_level.load_pu"].value
    assert found["T1/rating.long_emergency.time_to_limit_min"].value < 9999
    raised_s = {}
    for owner, parts in snapshot["transformers"].items():
        raised_s |= {f"{owner}/alarm.{a['name']}": parse_time(a["since"]) for a in parts["alarms"]}
        raised_s[f"{owner}/any_warning"] = first_s + PERIOD_S
    for key, read in found.items():
        step = float(master.points[key]["scale"]) / 2 if protocol == "dnp3" else 1e-6
        assert float(read.value) == pytest.approx(float(expected(snapshot, key)), 1e-5, 1.001 * step), key
        is_guessed = any(part in key for part in ("moisture", "harmonic_loss_factor", "west/rating"))
        assert read.quality == ("doubted" if is_guessed else "good"), key
        if read.utc_s is not None:
            changed_s = raised_s.get(key, first_s)
            utc_s = changed_s if master.points[key]["type"] == "SPS" else first_s + 2 * PERIOD_S
            assert read.utc_s == pytest.approx(utc_s, rel=0, abs=0.0011), key
            assert not read.time_is_doubtful


@every_protocol
def test_nothing_is_good_before_the_first_sample_or_once_sampling_stops(tmp_path, protocol, monkeypatch):
    def good():
        return {key for key, read in master.read_all().items() if read.quality != "bad"} - {"events_lost"}

    with Rig(tmp_path, protocol) as rig, master_of(rig) as master:
        assert good() == set()
        rig.sample()
        assert "T1/hot_spot_c" in good()
        monkeypatch.setattr(servers, "STALLED_AFTER_PERIODS", 0)
        monkeypatch.setattr(servers, "STALLED_GRACE_S", 0.05)
        rig.sample()
        wait_for(lambda: rig.station.image.is_stalled)
        rig.settle()
        assert good() == {"agent_health"}
        assert master.read_all()["agent_health"].value == 3
        if protocol != "modbus":
            master.until("T1/top_oil_c", 33.5, "bad")
        monkeypatch.undo()
        rig.sample()
        assert "T1/hot_spot_c" in good()


@every_protocol
def test_dead_sensors_show_in_all_that_rests_on_them(tmp_path, protocol):
    with Rig(tmp_path, protocol) as rig, master_of(rig) as master:
        rig.sample()
        for _ in range(3):
            rig.sample(current_l1=None, buchholz=None)
        found = master.read_all()
    doubted = ("load_pu", "hot_spot_c", "ageing_rate", "alarm.hot_spot_c", "alarm.load_pu", "input.current_a")
    assert {found[f"T1/{name}"].quality for name in doubted} == {"doubted"}
    assert found["T1/rating.normal.2h.load_pu"].quality != "good"
    assert {found[f"T1/{name}"].quality for name in ("signal.buchholz", "alarm.buchholz")} == {"bad"}
    assert found["T1/top_oil_c"][:2] == (33.5, "good")
    assert found["T1/estimated"][:2] == found["T1/alarm.signal_lost.buchholz"][:2] == (1, "good")
    assert found["agent_health"][:2] == (2, "good")


@with_events
def test_an_alarm_that_came_and_went_while_the_master_was_away_arrives_with_its_times(tmp_path, protocol):
    with Rig(tmp_path, protocol) as rig:
        rig.sample()
        with master_of(rig) as master:
            master.until("T1/alarm.buchholz", 0)
        raised_s, cleared_s = rig.sample(buchholz=1.0), rig.sample(buchholz=0.0)
        rig.reload()
        with master_of(rig) as master:
            wait_for(lambda: [read.value for read in master.history("T1/alarm.buchholz")][-2:] == [1, 0])
            times = [read.utc_s for read in master.history("T1/alarm.buchholz")[-2:]]
            assert times == pytest.approx([raised_s, cleared_s], abs=0.0011, rel=0)
            again_s = rig.sample(buchholz=1.0)
            wait_for(lambda: master.history("T1/alarm.buchholz")[-1].utc_s > cleared_s + 1)
            assert master.until("T1/alarm.buchholz", 1).utc_s == pytest.approx(again_s, abs=0.0011, rel=0)


@with_events
def test_only_a_change_past_the_deadband_is_an_event(tmp_path, protocol):
    with (
        Rig(tmp_path, protocol, '[serve.deadbands]\n"T1/signal.h2_ppm" = 5') as rig,
        master_of(rig) as master,
    ):
        for top_oil_c, ppm in ((33.5, 21.0), (33.75, 24.0), (34.0, 26.0), (34.25, 27.0), (34.5, 28.0)):
            rig.sample(top_oil=top_oil_c, h2=ppm)
        assert master.read_all()["T1/top_oil_c"].value == 34.5
        rig.sample(top_oil=36.0)
        master.until("T1/top_oil_c", 36)
        for key, values in {"T1/top_oil_c": [33.5, 34.25, 36], "T1/signal.h2_ppm": [21, 27]}.items():
            assert list(dict.fromkeys(read.value for read in master.history(key))) == values


@every_protocol
def test_a_reload_adds_and_removes_points_and_moves_no_other(tmp_path, protocol):
    with Rig(tmp_path, protocol, units=unit("T1") + unit("T2")) as rig:
        rig.sample()
        before = rig.points()
        rig.reload(units=unit("A0") + unit("T2", ', air = "box.ambient"'))
        rig.sample()
        after = rig.points()
        assert all(after[key] == before[key] for key in before.keys() & after.keys())
        gone = {} if protocol == "iec61850" else before
        with MASTERS[protocol](rig.port, gone | after) as master:
            found = master.read_all()
        assert found["T2/signal.air"][:2] == found["A0/ambient_c"][:2] == (-7.25, "good")
        assert not gone or found["T1/top_oil_c"].quality == "bad"
        rig.path.write_text(rig.path.read_text().partition("[serve.")[0])
        rig.agent._reload()
        assert not port_is_open(rig.port)


def connection(rig, source="127.0.0.1"):
    return socket.create_connection(("127.0.0.1", rig.port), 30, (source, 0))


def is_answered(sock, protocol):
    with suppress(ConnectionError):
        sock.sendall(sound_request(protocol))
        return bool(sock.recv(1))
    return False


@every_protocol
def test_silent_and_garbling_peers_shut_no_master_out(tmp_path, protocol, caplog):
    with Rig(tmp_path, protocol, "max_connections = 2") as rig, ExitStack() as stack:
        rig.sample()
        worker = getattr(rig.station, "_process", None)
        for number in range(6):
            stack.enter_context(connection(rig)).sendall(sound_request(protocol)[:number])
        with master_of(rig) as master:
            for frame in malformed(protocol, 15):
                if protocol != "dnp3" or not frame.startswith(b"\x05\x64"):  # that would be this master
                    send_and_leave(rig.port, frame)
            assert master.read_all()["T1/top_oil_c"][:2] == (33.5, "good")
        for frame in malformed(protocol, 40, seed=2):
            send_and_leave(rig.port, frame)
        assert getattr(rig.station, "_process", None) is worker
    assert [record.message for record in caplog.records if record.levelno >= logging.ERROR] == []


@every_protocol
def test_only_allowed_peers_get_in(tmp_path, protocol, caplog):
    rig = Rig(tmp_path, protocol, 'allowed_peers = ["127.0.0.8/30"]')
    with rig, connection(rig, "127.0.0.9") as friend, connection(rig) as stranger:
        assert is_answered(friend, protocol)
        assert not is_answered(stranger, protocol)
    assert "refused 127.0.0.1: it is not in allowed_peers" in caplog.text


def test_the_cap_holds_until_a_master_has_been_idle(tmp_path, monkeypatch):
    monkeypatch.setattr(gate, "IDLE_S", 1e9)
    with Rig(tmp_path, "modbus", "max_connections = 2") as rig, ExitStack() as stack:
        masters = []
        for fits in (True, True, False):
            masters.append(stack.enter_context(connection(rig)))
            assert is_answered(masters[-1], "modbus") == fits
        monkeypatch.setattr(gate, "IDLE_S", 0)
        assert is_answered(stack.enter_context(connection(rig)), "modbus")
        with suppress(ConnectionError):
            while masters[0].recv(1000):  # the one that was silent for longest is hung up on
                pass
        assert is_answered(masters[1], "modbus")


def test_a_master_that_does_not_read_is_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(gate, "PAUSE_S", 0)
    with Rig(tmp_path, "iec61850") as rig, socket.socket() as frozen:
        rig.sample()
        frozen.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        frozen.connect(("127.0.0.1", rig.port))
        links = rig.servers._running["iec61850"][1].links
        frozen.sendall(sound_request("iec61850"))
        (link,) = wait_for(lambda: [link for link in list(links) if link.heard_s])
        for _ in range(200):  # as reports would pile up
            rig.servers._loop.call_soon_threadsafe(link.write, bytes(65_536))
        wait_for(lambda: not links)
        with master_of(rig) as master:
            master.until("T1/top_oil_c", 33.5)


@every_protocol
def test_a_busy_port_is_named_and_tried_again(tmp_path, protocol, caplog, monkeypatch):
    monkeypatch.setattr(gate, "RETRY_S", 0.05)
    rig = Rig(tmp_path, protocol)
    with socket.create_server(("127.0.0.1", rig.port)) as squatter, rig:
        rig.sample()
        squatter.close()
        wait_for(lambda: port_is_open(rig.port))
        with connection(rig) as sock:
            assert is_answered(sock, protocol)
    said = f"serve.{protocol} cannot listen on 127.0.0.1 port {rig.port}: Address already in use"
    assert caplog.text.count(said) == 1
