"""The snapshot in Prometheus's text format. A value that is not known is left out, never given as 0."""

from collections.abc import Iterable, Iterator

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.metrics_core import Metric

from edge_agent.clock import HOUR_S, YEAR_S, parse_time
from edge_agent.web.views import Json

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# Names follow Prometheus's conventions: base units, and _total on a counter.
HELP = {
    "up": "1 while the sampling loop runs",
    "samples_total": "Samples taken since the agent started",
    "missed_samples_total": "Samples missed since the agent started",
    "alarms_active": "Active alarms, by level",
    "alarm": "1 for each active alarm",
    "device_online": "1 while the device answers",
    "device_polls_total": "Polls of the device",
    "device_failed_polls_total": "Polls that failed",
    "broker_connected": "1 while the uplink is connected",
    "buffer_pending_records": "Records not yet delivered",
    "buffer_used_bytes": "Size of the buffer",
    "buffer_capacity_bytes": "Room for the buffer",
    "buffer_fill_ratio": "Share of that room that undelivered records take",
    "buffer_dropped_records_total": "Records dropped undelivered",
    "buffer_fault": "1 while the store cannot write",
    "sample_timestamp_seconds": "Time of the newest sample",
    "estimated": "1 while load or ambient is a guess",
    "input_good": "1 while the input's quality is good",
    "signal": "A signal, in its point's unit",
    "load_ratio": "Load, per unit",
    "ambient_celsius": "Ambient temperature",
    "top_oil_celsius": "Top oil, best estimate",
    "top_oil_model_celsius": "Top oil from load and ambient alone",
    "hot_spot_celsius": "Hot spot, best estimate",
    "hot_spot_model_celsius": "Hot spot from load and ambient alone",
    "bubbling_margin_kelvin": "Margin to the temperature at which bubbles form",
    "paper_moisture_ratio": "Water in the paper, by mass, as a mean of the layers",
    "ageing_rate_ratio": "Relative ageing rate",
    "loss_of_life_seconds": "Loss of life from the hot spot alone",
    "layered_loss_of_life_seconds": "Loss of life of the governing layer",
    "governing_layer": "The layer that has lost most life, counted from 1 at the bottom",
    "degree_of_polymerisation": "The lowest DP of any layer",
    "rating_ratio": "The highest load that can be carried, per unit",
    "residual_life_seconds": "The life that gamma percent of the futures outlast",
}
_FROM_SAMPLE = {
    "estimated": ("estimated", 1),
    "load_ratio": ("load_pu", 1),
    "ambient_celsius": ("ambient_c", 1),
    "top_oil_celsius": ("top_oil_c", 1),
    "top_oil_model_celsius": ("top_oil_model_c", 1),
    "hot_spot_celsius": ("hot_spot_c", 1),
    "hot_spot_model_celsius": ("hot_spot_model_c", 1),
    "bubbling_margin_kelvin": ("bubbling_margin_k", 1),
    "paper_moisture_ratio": ("paper_moisture_pct", 0.01),
    "ageing_rate_ratio": ("ageing_rate", 1),
    "loss_of_life_seconds": ("loss_of_life_h", HOUR_S),
    "layered_loss_of_life_seconds": ("layered_loss_of_life_h", HOUR_S),
    "degree_of_polymerisation": ("dp", 1),
}
_Value = tuple[str, dict[str, str], float | None]


def exposition(snapshot: Json) -> bytes:
    return generate_latest(_Collector(snapshot))


class _Collector:
    def __init__(self, snapshot: Json) -> None:
        self._snapshot = snapshot

    def collect(self) -> Iterable[Metric]:
        families = {}
        for name, text in HELP.items():
            kind = "counter" if name.endswith("_total") else "gauge"
            families[name] = Metric(f"edge_agent_{name.removesuffix('_total')}", text, kind)
        site = {"site": self._snapshot["site"]}
        for name, labels, value in _site_values(self._snapshot):
            if value is not None:
                families[name].add_sample(f"edge_agent_{name}", site | labels, float(value))
        return [*families.values(), *ProcessCollector(registry=None).collect()]


def _site_values(snapshot: Json) -> Iterator[_Value]:
    buffer, uplink = snapshot["buffer"], snapshot["uplink"]
    yield "up", {}, snapshot["loop_ok"]
    yield "samples_total", {}, snapshot["samples"]
    yield "missed_samples_total", {}, snapshot["missed_samples"]
    yield "broker_connected", {}, uplink["connected"] if uplink else None
    yield "buffer_pending_records", {}, buffer["pending"]
    yield "buffer_used_bytes", {}, buffer["used_bytes"]
    yield "buffer_capacity_bytes", {}, buffer["capacity_bytes"]
    yield "buffer_fill_ratio", {}, buffer["fill_pct"] / 100
    yield "buffer_dropped_records_total", {}, buffer["dropped"]
    yield "buffer_fault", {}, bool(buffer["fault"])
    yield from _alarm_values(snapshot["alarms"], {"transformer": ""})
    for name, device in snapshot["devices"].items():
        yield "device_online", {"device": name}, device["online"]
        yield "device_polls_total", {"device": name}, device["polls"]
        yield "device_failed_polls_total", {"device": name}, device["failed_polls"]
    for name, unit in snapshot["transformers"].items():
        labels = {"transformer": name}
        yield from _alarm_values(unit["alarms"], labels)
        if unit["sample"]:
            yield "sample_timestamp_seconds", labels, parse_time(unit["sample"]["time"])
            if snapshot["loop_ok"]:  # Prometheus stamps what it scrapes as current
                yield from _transformer_values(unit, labels)


def _alarm_values(alarms: list[Json], labels: dict[str, str]) -> Iterator[_Value]:
    for level in ("warning", "alarm"):
        yield "alarms_active", labels | {"level": level}, sum(alarm["level"] == level for alarm in alarms)
    for alarm in alarms:
        yield "alarm", labels | {"name": alarm["name"], "level": alarm["level"]}, 1


def _transformer_values(unit: Json, labels: dict[str, str]) -> Iterator[_Value]:
    sample = unit["sample"]
    for name, (field, factor) in _FROM_SAMPLE.items():
        yield name, labels, sample[field] * factor
    yield "governing_layer", labels, sample["layers"]["worst"]
    for name, reading in sample["inputs"].items():
        yield "input_good", labels | {"input": name}, reading["quality"] == "good"
    for name, reading in sample["signals"].items():
        yield "signal", labels | {"signal": name}, reading["value"] if reading["quality"] == "good" else None
    for loading, rating in (unit["rating"] or {}).get("loadings", {}).items():
        for period, rated in rating["periods"].items():
            yield "rating_ratio", labels | {"loading": loading, "period": period}, rated["load_pu"]
    for gamma, life_y in (unit["forecast"] or {}).get("life_y", {}).items():
        yield "residual_life_seconds", labels | {"gamma": gamma}, life_y and life_y * YEAR_S
