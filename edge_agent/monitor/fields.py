"""Where each reported figure lies in the kernel's state, and how a sample is made of them."""

from functools import lru_cache
from typing import Any, cast

import numpy as np

from edge_agent.monitor.channels import BAD, Channels
from edge_agent.monitor.sample import QUALITIES, Sample
from edge_agent.physics.records import flat_index
from edge_agent.series import Floats

SOURCES = ("model", "measured")
# Name: the field of the state, and the decimals that a sample keeps.
UNIT_FIELDS = {
    "load_pu": ("load_pu", 4),
    "ambient_c": ("ambient_c", 2),
    "top_oil_c": ("top_oil.value_c", 2),
    "top_oil_source": ("top_oil.measured", 0),
    "bottom_oil_c": ("bottom_oil.value_c", 2),
    "hot_spot_c": ("report.hot_spot_c", 2),
    "hot_spot_source": ("report.hot_spot_measured", 0),
    "top_oil_model_c": ("oil_model_c", 2),
    "hot_spot_model_c": ("report.hot_spot_model_c", 2),
    "cooling_stage": ("stage", 0),
    "ageing_rate": ("report.ageing_rate", 7),
    "loss_of_life_h": ("life_h.total", 6),
    "loss_of_life_pct": ("report.loss_of_life_pct", 6),
    "equivalent_ageing": ("report.equivalent_ageing", 6),
    "layered_loss_of_life_h": ("report.layered_loss_of_life_h", 6),
    "unevenness": ("report.unevenness", 3),
    "dp": ("report.dp", 1),
    "paper_moisture_pct": ("report.paper_moisture_pct", 3),
    "oil_moisture_ppm": ("oil_ppm", 2),
    "bubbling_c": ("report.bubbling_c", 1),
    "bubbling_margin_k": ("report.bubbling_margin_k", 1),
    "estimated": ("estimated", 0),
    "estimated_h": ("report.estimated_h", 4),
    "estimated_loss_of_life_h": ("estimated_life_h.total", 6),
}
WINDING_FIELDS = {
    "load_pu": ("load_pu", 4),
    "hot_spot_c": ("hot_spot.value_c", 2),
    "hot_spot_source": ("hot_spot.measured", 0),
    "hot_spot_model_c": ("hot_spot_model_c", 2),
    "loss_of_life_h": ("life_h.total", 6),
}
_LAYER_FIELDS = {
    "temperature_c": ("temperature_c", 2),
    "moisture_pct": ("moisture_pct", 3),
    "loss_of_life_h": ("layer_life_h", 6),
}
# These are up to date after every step; the rest need the layers looked over.
QUICK_FIELDS = frozenset(
    (
        *WINDING_FIELDS,
        "ambient_c",
        "top_oil_c",
        "top_oil_source",
        "top_oil_model_c",
        "cooling_stage",
        "estimated",
    )
)
_WORST_WINDING = flat_index("report.worst_winding")


@lru_cache(maxsize=64)
def columns(windings: tuple[str, ...]) -> dict[str, int]:
    """What a run gives for each row, with its place in the flat state."""
    places = {name: flat_index(path) for name, (path, _) in UNIT_FIELDS.items()}
    places["worst_layer"] = flat_index("report.worst_layer")
    for w, winding in enumerate(windings):
        places |= {
            f"{winding}.{name}": flat_index(f"winding.{w}.{path}")
            for name, (path, _) in WINDING_FIELDS.items()
        }
    return places


@lru_cache(maxsize=64)
def layer_columns(windings: tuple[str, ...], layers: int) -> dict[str, int]:
    """What a run gives only if asked, such as "layers.moisture_pct.3", or "lv.layers.moisture_pct.3"."""
    return {
        f"{prefix}layers.{name}.{n + 1}": flat_index(f"winding.{w}.{path}.{n}")
        for w, prefix in enumerate([f"{winding}." for winding in windings] or [""])
        for name, (path, _) in _LAYER_FIELDS.items()
        for n in range(layers)
    }


class SampleMaker:
    """Rounds all of a sample's numbers in one go, as there are a hundred and the agent makes many."""

    def __init__(self, windings: tuple[str, ...], layers: int) -> None:
        self._windings, self._layers = windings, layers
        count = max(len(windings), 1)
        wanted = list(UNIT_FIELDS.values())
        for w in range(count):
            wanted += [(f"winding.{w}.{path}", decimals) for path, decimals in WINDING_FIELDS.values()]
            wanted += [(f"winding.{w}.worst", 0)]
            for path, decimals in _LAYER_FIELDS.values():
                wanted += [(f"winding.{w}.{path}.{n}", decimals) for n in range(layers)]
        self._first_dp = len(wanted)
        self._winding_size = (len(wanted) - len(UNIT_FIELDS)) // count
        wanted += [(f"winding.{w}.inverse_dp.{n}", 1) for w in range(count) for n in range(layers)]
        self._places = np.array([flat_index(path) for path, _ in wanted])
        self._scales = np.array([10.0**decimals for _, decimals in wanted])

    def make(self, flat_state: Floats, channels: Channels) -> Sample:
        numbers = flat_state[self._places]
        inverse_dp = numbers[self._first_dp :]
        np.reciprocal(inverse_dp, inverse_dp)
        numbers *= self._scales
        np.rint(numbers, numbers)
        numbers /= self._scales
        values = numbers.tolist()

        sample: dict[str, Any] = {"inputs": _inputs(channels)}
        sample.update(zip(UNIT_FIELDS, values, strict=False))
        sample["top_oil_source"] = SOURCES[sample["top_oil_source"] > 0]
        sample["hot_spot_source"] = SOURCES[sample["hot_spot_source"] > 0]
        sample["cooling_stage"] = int(sample["cooling_stage"])
        sample["estimated"] = sample["estimated"] > 0
        sample["layers"] = self._make_layers(values, int(flat_state[_WORST_WINDING]))
        if self._windings:
            sample["windings"] = {
                name: self._make_winding(values, w) for w, name in enumerate(self._windings)
            }
        return cast(Sample, sample)

    def _make_winding(self, values: list[float], w: int) -> dict[str, Any]:
        start = len(UNIT_FIELDS) + w * self._winding_size
        winding: dict[str, Any] = dict(zip(WINDING_FIELDS, values[start:], strict=False))
        winding["hot_spot_source"] = SOURCES[winding["hot_spot_source"] > 0]
        winding["layers"] = self._make_layers(values, w)
        return winding

    def _make_layers(self, values: list[float], w: int) -> dict[str, Any]:
        n = self._layers
        start = len(UNIT_FIELDS) + w * self._winding_size + len(WINDING_FIELDS) + 1
        dp_start = self._first_dp + w * n
        return {
            "temperature_c": values[start : start + n],
            "moisture_pct": values[start + n : start + 2 * n],
            "loss_of_life_h": values[start + 2 * n : start + 3 * n],
            "dp": values[dp_start : dp_start + n],
            "worst": int(values[start - 1]),
        }


sample_maker = lru_cache(maxsize=64)(SampleMaker)


def _inputs(channels: Channels) -> dict[str, Any]:
    numbers = channels.flat[channels.reading_places].tolist()
    count = len(channels.layout)
    return {
        name: {
            "value": None if quality == BAD else round(value * 1e4) / 1e4,
            "quality": QUALITIES[int(quality)],
        }
        for name, value, quality in zip(channels.layout, numbers, numbers[count:], strict=False)
    }
