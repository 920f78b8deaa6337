"""CPU, memory and start-up of `edge-agent run`, beside bare pymodbus reads of the same registers.

python -m benchmarks.footprint [--seconds 60] [--sizes 20 100 200]
"""

import argparse
import statistics
import sys
import tempfile
import time
from pathlib import Path

from pymodbus.client import ModbusTcpClient

from benchmarks.rig import running_agent, simulators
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
unit = {n}
[transformers.T{n}]
rated_current_a = 1000
[transformers.T{n}.inputs]
current_a = ["d{n}.ia", "d{n}.ib", "d{n}.ic"]
ambient_c = "d{n}.ambient"
top_oil_c = "d{n}.oil"
hot_spot_c = ["d{n}.fo1", "d{n}.fo2"]
"""
SETTLE_S = 6
FORECAST_AT_ONCE = """
from edge_agent.cli.main import main
from edge_agent.live import advice
advice.FIRST_FORECAST_S = 0
raise SystemExit(main())
"""


def large_site(folder, size, mqtt_port, device_port):
    folder.mkdir()
    (folder / "device.toml").write_text(PROFILE)
    head = f'site.id = "large"\nmqtt.port = {mqtt_port}\nweb.port = {free_port()}\n'
    (folder / "site.toml").write_text(
        head + "".join(UNIT.format(n=n + 1, port=device_port) for n in range(size))
    )
    return folder / "site.toml"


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
        "missed": after["missed_samples"],
        "failed_polls": sum(device["failed_polls"] for device in after["devices"].values()),
    }


def bare_read_us(port, size, seconds, period_s):
    """One connection to each device, read in turn. With a period of 0 it never rests."""
    clients = [ModbusTcpClient("127.0.0.1", port=port) for _ in range(size)]
    assert all(client.connect() for client in clients)
    reads, cpu_s, due_s, end_s = 0, time.process_time(), time.monotonic(), time.monotonic() + seconds
    while time.monotonic() < end_s:
        for unit, client in enumerate(clients, 1):
            assert len(client.read_input_registers(0, count=2 * len(POINTS), device_id=unit).registers) == 14
        reads, due_s = reads + size, due_s + period_s
        time.sleep(max(0, due_s - time.monotonic()))
    cpu_s = time.process_time() - cpu_s
    for client in clients:
        client.close()
    return 1e6 * cpu_s / reads


def bare_reads_us(port, size):
    return bare_read_us(port, size, 10, 1.0), bare_read_us(port, size, 3, 0.0)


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
    with simulators(path), running_agent(path, [sys.executable, "-c", FORECAST_AT_ONCE]) as agent:
        cpu_s, peak_mib = agent.cpu_s(), 0
        for name in site.transformers:
            while not (forecast := agent.snapshot(f"transformers/{name}")["forecast"]):
                for _ in range(40):
                    peak_mib = max(peak_mib, agent.resident_mib())
                    time.sleep(0.05)
            assert forecast["quality"] != "bad", forecast["notes"]
        each_s, missed = (agent.cpu_s() - cpu_s) / len(site.transformers), agent.snapshot()["missed_samples"]
    print(
        f"  During its daily forecasts: at most {peak_mib:.0f} MiB, {each_s:.0f} s of CPU a transformer, "
        f"{missed} samples missed"
    )


def many_transformers(folder, broker, seconds, size):
    port = free_port()
    path = large_site(folder, size, broker.port, port)
    with simulators(path):
        before = bare_reads_us(port, size)  # on both sides, since a shared computer's speed drifts
        with running_agent(path) as agent:
            large = measure(agent, seconds)
        paced_us, tight_us = map(statistics.mean, zip(before, bare_reads_us(port, size), strict=True))
    sample_us = large["sample_us"]
    print(
        f"{size} transformers at 1 Hz: {large['core_pct']:.1f} % of a core, "
        f"{large['resident_mib']:.0f} MiB, {large['missed']} samples missed, "
        f"{large['failed_polls']} polls failed\n"
        f"  {sample_us:.0f} µs a sample = {sample_us / paced_us:.1f} x a bare read at 1 Hz "
        f"({paced_us:.0f} µs), {sample_us / tight_us:.1f} x one in a tight loop ({tight_us:.0f} µs)"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--sizes", type=int, nargs="*", default=[20, 100, 200])
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, Mosquitto(Path(scratch, "broker")) as broker:
        small_site(Path(scratch, "small"), broker, args.seconds)
        daily_forecasts(Path(scratch, "forecasts"), broker)
        for size in args.sizes:
            many_transformers(Path(scratch, str(size)), broker, args.seconds, size)


if __name__ == "__main__":
    main()
