"""CPU, memory and start-up of `edge-agent run`, beside bare pymodbus reads of the same registers.

python -m benchmarks.footprint [--seconds 60] [--sizes 20 100 200]
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

from pymodbus.client import ModbusTcpClient

from benchmarks.rig import running_agent, simulators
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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--sizes", type=int, nargs="*", default=[20, 100, 200])
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, Mosquitto(Path(scratch, "broker")) as broker:
        path = example_site(Path(scratch), broker.port, period_s=1.0, commit_s=5.0, defaults=True)
        with simulators(path):
            starts_s = []
            for _ in range(4):  # the first fills the compile cache
                with running_agent(path) as agent:
                    starts_s.append(agent.start_s)
            with running_agent(path) as agent:
                small = measure(agent, args.seconds)
        print(f"First sample after a warm start: {statistics.median(starts_s[1:]):.2f} s")
        print(
            f"Two transformers, both protocols, page on: {small['resident_mib']:.0f} MiB resident, "
            f"{small['core_pct']:.2f} % of a core"
        )
        for size in args.sizes:
            port = free_port()
            path = large_site(Path(scratch, str(size)), size, broker.port, port)
            with simulators(path):
                with running_agent(path) as agent:
                    large = measure(agent, args.seconds)
                paced_us, tight_us = bare_read_us(port, size, 15, 1.0), bare_read_us(port, size, 3, 0.0)
            sample_us = large["sample_us"]
            print(
                f"{size} transformers at 1 Hz: {large['core_pct']:.1f} % of a core, "
                f"{large['resident_mib']:.0f} MiB, {large['missed']} samples missed, "
                f"{large['failed_polls']} polls failed\n"
                f"  {sample_us:.0f} µs a sample = {sample_us / paced_us:.1f} x a bare read at 1 Hz "
                f"({paced_us:.0f} µs), {sample_us / tight_us:.1f} x one in a tight loop ({tight_us:.0f} µs)"
            )


if __name__ == "__main__":
    main()
