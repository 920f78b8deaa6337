"""Writes log.csv: the year 2025, hourly, of a simulated transformer much like T1 of site.toml.

Run it from the repository's root: python examples/make_log.py
"""

from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from edge_agent.config.spec import TransformerSpec
from simulators.plant import Plant
from simulators.weather import Demand, Weather

# It runs a little warmer and slower than the site file says, so that `fit` has something to find.
TRUE_RATINGS = TransformerSpec(
    cooling="ONAF", rated_current_a=1000, loss_ratio=6, top_oil_rise_k=55, oil_time_constant_min=180
)
START_S = datetime(2025, 1, 1, tzinfo=UTC).timestamp()
SEED = 1


def lines() -> Iterator[str]:
    demand, weather = Demand(str(SEED)), Weather(SEED)
    plant = Plant(TRUE_RATINGS, seed=SEED, start_utc_s=START_S - 86400, mismatch=0)
    yield "time,current_a,ambient_c,top_oil_c\n"
    while plant.utc_s < START_S + 8759 * 3600:
        middle_s = plant.utc_s + 1800
        plant.step(3600, demand.load_pu(middle_s), weather.ambient_c(middle_s))
        if plant.utc_s >= START_S:
            current_a, ambient_c, top_oil_c = map(plant.read, ("current_a", "ambient_c", "top_oil_c"))
            time = datetime.fromtimestamp(plant.utc_s, UTC)
            yield f"{time:%Y-%m-%dT%H:%MZ},{current_a:.0f},{ambient_c:.1f},{top_oil_c:.1f}\n"


if __name__ == "__main__":
    Path(__file__).with_name("log.csv").write_text("".join(lines()))
