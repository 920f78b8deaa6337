"""CPU, memory and start-up of `edge-agent run`, beside bare pymodbus reads of the same registers.

python -m benchmarks.footprint [--seconds 60] [--size 200] [--largest 1000]
"""

import argparse
import statistics
import sys
import tempfile
import time
from dataclasses import replace
from itertools import islice
from pathlib import Path

from pymodbus.client import ModbusTcpClient

from benchmarks.figures import spread
from benchmarks.rig import failed_polls, running_agent, simulators
from edge_agent.config.site import load_site
from edge_agent.demo.past import give_a_past
from edge_agent.studies.calendar_model import LONGEST_HISTORY_H
from tests.support.broker import Mosquitto
from tests.support.running import example_site
from tests.support.tools import free_port

POINTS = {"ia": "A", "ib": "A", "ic": "A", "ambient": "degC", "oil": "degC", "fo1": "degC", "fo2": "degC"}
PROFILE = 'name = "One read"\nprotocol = "modbus"\n[points]\n' + "".join(
    f'{name} = {{ table = "input", address = {2 * n}, type = "float32", unit = "{unit}" }}\n'
    for n, (name, unit) in enumerate(POINTS.items())
)
UNIT = """
[devices.d{n}]
profile = "device.toml"
host = "127.0.0.1"
port = {port}
unit = {unit}
[transformers.T{n}]
rated_current_a = 1000
[transformers.T{n}.inputs]
current_a = ["d{n}.ia", "d{n}.ib", "d{n}.ic"]
ambient_c = "d{n}.ambient"
top_oil_c = "d{n}.oil"
hot_spot_c = ["d{n}.fo1", "d{n}.fo2"]
"""
SETTLE_S = 6
ROUNDS = 5
UNITS_A_PORT = 200
UNITS_WITH_A_PAST = 10


def forecasting_after(seconds):
    code = f"""
from edge_agent.cli.main import main
from edge_agent.live import advice
advice.FIRST_FORECAST_S = {seconds}
raise SystemExit(main())
"""
    return [sys.executable, "-c", code]


def large_site(folder, size, mqtt_port):
    """Returns its file, and the port and unit of each device."""
    folder.mkdir()
    (folder / "device.toml").write_text(PROFILE)
    ports = [free_port() for _ in range(0, size, UNITS_A_PORT)]
    devices = [(ports[n // UNITS_A_PORT], n % UNITS_A_PORT + 1) for n in range(size)]
    units = (UNIT.format(n=n, port=port, unit=unit) for n, (port, unit) in enumerate(devices, 1))
    head = f'site.id = "large"\nmqtt.port = {mqtt_port}\nweb.port = {free_port()}\n'
    (folder / "site.toml").write_text(head + "".join(units))
    return folder / "site.toml", devices


def measure(agent, seconds):
    time.sleep(SETTLE_S)
    before = agent.snapshot()
    cpu_s, began_s = agent.cpu_s(), time.monotonic()
    time.sleep(seconds)
    cpu_s, seconds = agent.cpu_s() - cpu_s, time.monotonic() - began_s
    resident_mib, after = agent.resident_mib(), agent.snapshot()
    samples = after["samples"] - before["samples"]
    assert after["buffer"]["pending"] <= 6 * len(after["transformers"]), (
        "the broker is not taking the samples"
    )
    return {
        "core_pct": 100 * cpu_s / seconds,
        "sample_us": 1e6 * cpu_s / samples,
        "resident_mib": resident_mib,
    }


def bare_read_us(devices, seconds):
    """One connection to each device, read in turn once a second."""
    clients = [(ModbusTcpClient("127.0.0.1", port=port), unit) for port, unit in devices]
    assert all(client.connect() for client, _ in clients)
    cpu_s, due_s = time.process_time(), time.monotonic()
    for _ in range(seconds):
        for client, unit in clients:
            assert len(client.read_input_registers(0, count=2 * len(POINTS), device_id=unit).registers) == 14
        due_s += 1
        time.sleep(max(0, due_s - time.monotonic()))
    cpu_s = time.process_time() - cpu_s
    for client, _ in clients:
        client.close()
    return 1e6 * cpu_s / (seconds * len(clients))


def small_site(folder, broker, seconds):
    folder.mkdir()
    path = example_site(folder, broker.port, period_s=1.0, commit_s=5.0, defaults=True)
    with simulators(path):
        starts_s = []
        for _ in range(4):  # the first fills the compile cache
            with running_agent(path) as agent:
                starts_s.append(agent.start_s)
        with running_agent(path) as agent:
            small = measure(agent, seconds)
    print(f"First sample after a warm start: {statistics.median(starts_s[1:]):.2f} s")
    print(
        f"Two transformers, both protocols, page on: {small['resident_mib']:.0f} MiB resident, "
        f"{small['core_pct']:.2f} % of a core"
    )


def daily_forecasts(folder, broker):
    """The example site at its largest: while it forecasts from the longest history that is ever read."""
    folder.mkdir()
    path = example_site(folder, broker.port, period_s=1.0, commit_s=5.0, defaults=True)
    site = load_site(path)
    give_a_past(site, LONGEST_HISTORY_H)
    with simulators(path), running_agent(path, forecasting_after(0)) as agent:
        peak_mib = 0
        for name in site.transformers:
            while not (forecast := agent.snapshot(f"transformers/{name}")["forecast"]):
                for _ in range(40):
                    peak_mib = max(peak_mib, agent.resident_mib())
                    time.sleep(0.05)
            assert forecast["quality"] != "bad", forecast["notes"]
        missed = agent.snapshot()["missed_samples"]
    print(f"  During its daily forecasts: at most {peak_mib:.0f} MiB, {missed} samples missed")


def against_bare_reads(folder, broker, size):
    """They take turns, since a shared computer's speed drifts."""
    path, devices = large_site(folder, size, broker.port)
    bare_us, own_us = [], []
    with simulators(path):
        for _ in range(ROUNDS):
            bare_us.append(bare_read_us(devices, 5))
            with running_agent(path) as agent:
                own_us.append(measure(agent, 10)["sample_us"])
    ratios = [own / bare for own, bare in zip(own_us, bare_us, strict=True)]
    print(
        f"{size} transformers, medians of {ROUNDS} rounds: {spread(own_us, 0)} µs a sample, "
        f"{spread(ratios)} times a bare read at 1 Hz, which takes {spread(bare_us, 0)} µs"
    )


def on_one_core(folder, broker, seconds, size):
    """First without forecasts, and then while some take whatever time is left."""
    path, _ = large_site(folder, size, broker.port)
    site = load_site(path)
    few = dict(islice(site.transformers.items(), UNITS_WITH_A_PAST))
    give_a_past(replace(site, transformers=few))
    command = ["taskset", "--cpu-list", "0", *forecasting_after(SETTLE_S + seconds + 5)]
    with simulators(path), running_agent(path, command) as agent:
        large = measure(agent, seconds)
        while not (forecast := agent.snapshot(f"transformers/{[*few][-1]}")["forecast"]):
            time.sleep(2)
        assert forecast["quality"] != "bad", forecast["notes"]
        end = agent.snapshot()
    print(
        f"{size} transformers at 1 Hz, held to one core: {large['core_pct']:.0f} % of it, "
        f"{large['resident_mib']:.0f} MiB. With {len(few)} forecasts after that, "
        f"{end['missed_samples']} of {end['samples']:,} samples were missed, "
        f"and {failed_polls(end)} polls failed"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--size", type=int, default=200)
    parser.add_argument("--largest", type=int, default=1000)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, Mosquitto(Path(scratch, "broker")) as broker:
        small_site(Path(scratch, "small"), broker, args.seconds)
        daily_forecasts(Path(scratch, "forecasts"), broker)
        against_bare_reads(Path(scratch, "large"), broker, args.size)
        on_one_core(Path(scratch, "largest"), broker, args.seconds, args.largest)


if __name__ == "__main__":
    main()
