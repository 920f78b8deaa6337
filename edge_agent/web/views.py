"""The agent's snapshot, cut into the documents of the JSON API."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from edge_agent.config.site import Site

Json = dict[str, Any]
Snapshot = Callable[[], Json]

_SITE_KEYS = ("site", "time", "sample_period_s", "loop_age_s", "loop_ok", "samples", "missed_samples")
_NAMEPLATE_KEYS = ("cooling", "paper", "rated_mva", "commissioned")
_GLANCE_KEYS = ("time", "load_pu", "top_oil_c", "hot_spot_c", "ageing_rate", "estimated")


def site_view(snapshot: Json) -> Json:
    """The site at a glance. It stays small with hundreds of transformers: no layers and no points."""
    return {
        **{key: snapshot[key] for key in (*_SITE_KEYS, "alarms", "buffer", "uplink")},
        "speed": snapshot.get("speed", 1.0),
        "transformers": {name: _glance(unit) for name, unit in snapshot["transformers"].items()},
        "devices": {name: _without_points(device) for name, device in snapshot["devices"].items()},
    }


def transformer_view(site: Site, snapshot: Json, name: str) -> Json:
    config = site.transformers[name]
    input_units = config.input_units()
    return {
        "transformer": name,
        "time": snapshot["time"],
        **snapshot["transformers"][name],
        "inputs": {key: list(points) for key, points in config.inputs.items()},
        "signals": config.signals,
        "units": {
            "inputs": {key: input_units[key] for key in config.inputs},
            "signals": site.signal_units(name),
        },
        "nameplate": {key: getattr(config, key) for key in _NAMEPLATE_KEYS},
        "limits": asdict(config.limits("normal")),
    }


def devices_view(snapshot: Json) -> Json:
    return {"time": snapshot["time"], "devices": snapshot["devices"]}


def _glance(unit: Json) -> Json:
    sample = unit["sample"]
    return {
        "label": unit["label"],
        "alarms": unit["alarms"],
        "sample": sample and {key: sample.get(key) for key in _GLANCE_KEYS},
    }


def _without_points(device: Json) -> Json:
    return {key: value for key, value in device.items() if key != "points"}
