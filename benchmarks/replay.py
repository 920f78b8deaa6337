"""The whole `replay` command, start-up and reading included, on one core.

A year of minutes runs beside a script that does the same job with pandas and transformer-thermal-model,
with and without an output file. Ten years show how time and memory grow.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

YEAR_ROWS = 525_600
SITE = """
[site]
id = "benchmark"
[transformers.T1]
cooling = "ONAF"
paper = "upgraded"
rated_current_a = 1000
top_oil_rise_k = 52
hot_spot_gradient_k = 26
loss_ratio = 6
"""
# In a process of its own, since a child's peak memory starts from its parent's.
MAKE_LOG = """
import sys
import numpy as np

path, rows = sys.argv[1], int(sys.argv[2])
chance = np.random.default_rng(1)
with open(path, "w") as log:
    log.write("time,current_a,ambient_c\\n")
    for minute in np.array_split(np.arange(rows), rows // 100_000):
        day, year = 2 * np.pi * minute / 1440, 2 * np.pi * minute / 525_600
        current = 750 + 200 * np.sin(day) + 50 * np.cos(year) + chance.normal(0, 15, len(minute))
        ambient = 11 - 9 * np.cos(year) + 4 * np.sin(day) + chance.normal(0, 0.1, len(minute))
        times = (np.datetime64("2015-01-01T00:00:00") + 60 * minute).astype(str)
        log.writelines(map("{},{:.1f},{:.1f}\\n".format, times, current, ambient))
"""
PEER = """
import json, sys
import pandas as pd
from transformer_thermal_model.aging import days_aged
from transformer_thermal_model.cooler import CoolerType
from transformer_thermal_model.model import Model
from transformer_thermal_model.schemas import InputProfile, UserTransformerSpecifications
from transformer_thermal_model.transformer import PaperInsulationType, PowerTransformer

log = pd.read_csv(sys.argv[1], parse_dates=["time"])
profile = InputProfile.create(log["time"], log["current_a"], log["ambient_c"])
ratings = UserTransformerSpecifications(
    load_loss=6000, no_load_loss=1000, nom_load_sec_side=1000, amb_temp_surcharge=0,
    top_oil_temp_rise=52, winding_oil_gradient=20, hot_spot_fac=1.3,
)
result = Model(profile, PowerTransformer(ratings, CoolerType.ONAF)).run()
life_h = 24 * days_aged(result.hot_spot_temp_profile, PaperInsulationType.THERMAL_UPGRADED)
if len(sys.argv) > 2:
    columns = {"top_oil_c": result.top_oil_temp_profile, "hot_spot_c": result.hot_spot_temp_profile}
    pd.DataFrame(columns).round(2).to_csv(sys.argv[2])
print(json.dumps({"loss_of_life_h": life_h}))
"""


class Cost(NamedTuple):
    cpu_s: float
    wall_s: float
    peak_mib: float
    loss_of_life_h: float


def measure(*words: object) -> Cost:
    started_s = time.perf_counter()
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        process = subprocess.Popen([sys.executable, *map(str, words)], stdout=out, stderr=err)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        wall_s = time.perf_counter() - started_s
        out.seek(0)
        err.seek(0)
        if process.returncode:
            sys.exit(err.read().decode())
        life_h = json.load(out)["loss_of_life_h"]
    return Cost(usage.ru_utime + usage.ru_stime, wall_s, usage.ru_maxrss / 1024, life_h)


def best(label: str, repeats: int, *words: object) -> Cost:
    cost = min(measure(*words) for _ in range(repeats))
    print(
        f"{label:<28}{cost.cpu_s:7.2f} s CPU {cost.wall_s:7.2f} s wall {cost.peak_mib:6.0f} MiB"
        f"   loss of life {cost.loss_of_life_h:.2f} h",
        flush=True,
    )
    return cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2, help="the best of so many runs counts")
    repeats = parser.parse_args().repeats
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as name:
        site, tiny, year, decade, out = (
            Path(name, n) for n in ("site.toml", "0.csv", "1.csv", "10.csv", "out.csv")
        )
        site.write_text(SITE)
        tiny.write_text("time,current_a,ambient_c\n2015-01-01,750,10\n")
        for path, years in ((year, 1), (decade, 10)):
            subprocess.run([sys.executable, "-c", MAKE_LOG, path, str(years * YEAR_ROWS)], check=True)
        replay = ("-m", "edge_agent", "replay", site, "--json")
        measure(*replay, tiny)  # fills the kernel's cache, as the first use of an installation does

        start = best("replay, one row", repeats, *replay, tiny)
        ours = best("replay, one year", repeats, *replay, year)
        peer = best("peer, one year", repeats, "-c", PEER, year)
        ours_out = best("replay -o, one year", repeats, *replay, year, "-o", out)
        peer_out = best("peer with output, one year", repeats, "-c", PEER, year, out)
        ten = best("replay, ten years", repeats, *replay, decade)
    print(f"\nTimes as fast as the peer: {peer.cpu_s / ours.cpu_s:.1f} (target 5)")
    print(f"  with output (its 3 columns, our 28): {peer_out.cpu_s / ours_out.cpu_s:.1f}")
    less_start = (ten.cpu_s - start.cpu_s) / (ours.cpu_s - start.cpu_s)
    print(f"Ten years over one: {ten.cpu_s / ours.cpu_s:.1f}; less start-up {less_start:.1f} (target 10)")
    print(f"Peak memory for ten years: {ten.peak_mib:.0f} MiB (target under 1024)")


if __name__ == "__main__":
    main()
