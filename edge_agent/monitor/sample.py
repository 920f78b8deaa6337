"""What the monitor reports for one moment. Plain data: importing this does not load numba."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

Quality = Literal["good", "held", "estimated", "bad"]
Source = Literal["measured", "model"]
# `Results.quality` holds positions in this tuple.
QUALITIES: tuple[Quality, ...] = ("good", "held", "estimated", "bad")


class Reading(TypedDict):
    """An input as the model used it. Of several points, the highest good one."""

    value: float | None
    quality: Quality


class Layers(TypedDict):
    """A winding's paper, from the bottom up."""

    temperature_c: list[float]
    moisture_pct: list[float]
    loss_of_life_h: list[float]
    dp: list[float]
    worst: int  # the layer that has lost most life, counted from 1


class WindingSample(TypedDict):
    load_pu: float
    hot_spot_c: float
    hot_spot_source: Source
    hot_spot_model_c: float
    loss_of_life_h: float
    layers: Layers


class Sample(TypedDict):
    inputs: dict[str, Reading]
    load_pu: float
    ambient_c: float
    top_oil_c: float
    top_oil_source: Source
    bottom_oil_c: float
    hot_spot_c: float  # of the hottest winding
    hot_spot_source: Source
    top_oil_model_c: float  # this pair is the model on load and ambient alone
    hot_spot_model_c: float
    cooling_stage: int  # from 0
    ageing_rate: float
    loss_of_life_h: float  # the standard's figure, from the hot spot alone
    loss_of_life_pct: float
    equivalent_ageing: float  # F_EQA: the mean ageing rate over all the time followed
    layered_loss_of_life_h: float  # of the governing layer
    unevenness: float  # F: the top layer's ageing rate over the fastest layer's
    dp: float  # the lowest of any layer
    paper_moisture_pct: float  # the mean of all layers
    oil_moisture_ppm: float
    bubbling_c: float  # of the layer that is nearest to bubbling
    bubbling_margin_k: float
    estimated: bool  # this sample rests on a guess of load or ambient
    estimated_h: float  # all such time, with gaps and time switched off
    estimated_loss_of_life_h: float  # the part of loss_of_life_h from that time
    layers: Layers  # of the winding that holds the governing layer
    windings: NotRequired[dict[str, WindingSample]]  # only where the site file names windings
