"""A million samples on a fast clock, with faults. Memory, threads and open files must stay flat.

    python -m benchmarks.soak [--samples 1000000]

Ten transformers on both protocols, with every output on and read, a small buffer that rolls over, every
kind of scenario fault, and a broker outage or a reload every 20 s. Each starts with a year of history, so
that forecasts run from the start. It fails if a later tenth of the run uses more than the second did.
"""

import argparse
import itertools
import random
import re
import signal
import statistics
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil

from benchmarks.rig import failed_polls, running_agent, simulators
from edge_agent.cli.run import serve
from edge_agent.common.clock import Clock
from edge_agent.config.serve import PROTOCOLS
from edge_agent.config.site import load_site
from tests.support.broker import Mosquitto
from tests.support.running import example_site
from tests.support.tools import free_port, wait_for

# With many more on this clock, the IEC 61850 server's events would leave it no time for a client.
TRANSFORMERS, PERIOD_S, SPEED = 10, 2, 140
SLACK = {"MiB": 5, "threads": 2, "open files": 2}  # the medians move this much with the faults
DEVICES = ("meter", "fibre", "monitor", "monitor2")
FAULTS = [
    *(
        f'kind = "{kind}", device = "{device}"'
        for kind in ("silence", "late_reply", "exception", "dropped_connection")
        for device in DEVICES
    ),
    'kind = "overload", transformer = "T1"',
    'kind = "fan_failure", transformer = "T1"',
    'kind = "broken_probe", point = "fibre.channel_2"',
    'kind = "frozen_value", point = "monitor.top_oil"',
]


def write_site(folder, mqtt_port):
    outputs = "[mqtt.sparkplug]\n" + "".join(f"[serve.{name}]\nport = {free_port()}\n" for name in PROTOCOLS)
    path = example_site(folder, mqtt_port, PERIOD_S, 5 * PERIOD_S, f"\n[store]\nbuffer_mib = 16\n{outputs}")
    text = path.read_text().replace("layers = 10", "layers = 3\nforecast = { futures = 10, horizon_y = 2 }")
    # Sparkplug sends again all that is not two keep-alives old, so those must fit between two outages.
    text = text.replace("[mqtt]", "[mqtt]\nkeepalive_s = 3")
    text = text.replace("\nprofile =", f"\npoll_period_s = {5 * PERIOD_S}\nprofile =")
    first = text[text.index("[transformers.T1]") : text.index("[transformers.T2]")]
    path.write_text(text + "".join(first.replace("T1", f"T{n}") for n in range(3, TRANSFORMERS + 1)))
    return path


def write_scenario(folder, length_s):
    chance = random.Random(1)
    rows = (
        f"{{ {chance.choice(FAULTS)}, start_s = {start_s}, duration_s = {chance.randint(1, 3) * SPEED} }},\n"
        for start_s in range(5 * SPEED, int(2 * length_s), 4 * SPEED)
    )
    (folder / "scenario.toml").write_text(f"faults = [\n{''.join(rows)}]\n")
    return folder / "scenario.toml"


def disturb(second, broker, agent, path, visit):
    if second % 20 == 2:
        visit()
    elif second % 40 == 10:
        broker.stop()
    elif second % 40 == 15:
        broker.start()
    elif second % 40 == 30:
        # A changed file, so that the outputs restart too.
        path.write_text(
            re.sub(r"keepalive_s = \d+", f"keepalive_s = {4 - second // 40 % 2}", path.read_text())
        )
        agent.process.send_signal(signal.SIGHUP)


def visitor(path):
    """Gives a function with which the next SCADA master connects, reads and leaves."""
    from open61850.mms.errors import MmsConnectionError  # none of these into the agent's process

    from tests.support.masters import MASTERS
    from tests.support.serve import key_of, point_list

    servers, turns = load_site(path).serve.servers, itertools.cycle(PROTOCOLS)
    points = {name: {key_of(row): row for row in point_list(path, "--protocol", name)} for name in PROTOCOLS}

    def read(name):
        # The IEC 61850 worker may be still starting.
        with suppress(MmsConnectionError), MASTERS[name](servers[name].port, points[name]) as master:
            # On this clock events come faster than a master takes them, and they go ahead of a full read.
            if name in ("iec104", "dnp3"):
                return wait_for(lambda: master.events)
            return master.registers(0, 60, "3:float") if name == "modbus" else master.read_all()

    return lambda: wait_for(partial(read, next(turns)), 120, "a server")


def usage(agent):
    return agent.resident_mib(), agent.total(psutil.Process.num_threads), agent.total(psutil.Process.num_fds)


def main():
    from edge_agent.demo.past import give_a_past  # not into the agent's process

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1_000_000)
    samples = parser.parse_args().samples
    with tempfile.TemporaryDirectory() as scratch, Mosquitto(Path(scratch, "broker")) as broker:
        path = write_site(Path(scratch), broker.port)
        scenario = write_scenario(Path(scratch), samples / TRANSFORMERS * PERIOD_S)
        give_a_past(load_site(path))
        seconds, medians, visit = itertools.count(), [], visitor(path)
        with (
            simulators(path, "--scenario", scenario, "--speed", str(SPEED)),
            running_agent(path, [sys.executable, "-m", "benchmarks.soak"]) as agent,
        ):
            print("Medians     MiB  threads  open files  samples a second", flush=True)
            for tenth in range(1, 11):
                readings, began_s = [usage(agent)], time.monotonic()
                while (snapshot := agent.snapshot())["samples"] < samples * tenth / 10:
                    readings.append(usage(agent))
                    disturb(next(seconds), broker, agent, path, visit)
                    time.sleep(1)
                medians.append([statistics.median(column) for column in zip(*readings, strict=True)])
                rate = samples / 10 / (time.monotonic() - began_s)
                print(
                    "{:5d} % {:7.1f} {:8.0f} {:11.0f} {:17.0f}".format(10 * tenth, *medians[-1], rate),
                    flush=True,
                )
    failed = failed_polls(snapshot)
    print(
        f"{snapshot['samples']:,} samples, {failed:,} failed polls, {snapshot['buffer']['dropped']} dropped"
    )
    for (name, slack), column in zip(SLACK.items(), zip(*medians[1:], strict=True), strict=True):
        if max(column) > column[0] + slack:
            sys.exit(f"Not flat: {name} rose from {column[0]:.1f} to {max(column):.1f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["run"]:  # as `edge-agent run`, which has no fast clock
        from edge_agent.live import advice

        advice.MIN_REAL_RATING_PERIOD_S = 2  # or ten units' ratings would leave no time for their samples
        serve(load_site(Path(sys.argv[2]), live=True), Clock(SPEED))
    else:
        main()
