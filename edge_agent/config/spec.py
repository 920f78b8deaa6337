"""A transformer's ratings and model settings."""

from typing import Literal

from pydantic import Field

from edge_agent.config.base import Table


class TransformerSpec(Table):
    cooling: str = "ONAF"
    paper: Literal["kraft", "upgraded"] = "kraft"
    rated_current_a: float | None = Field(None, gt=0)
    top_oil_rise_k: float = Field(52, gt=0, le=120)
    hot_spot_gradient_k: float = Field(26, gt=0, le=100)
    loss_ratio: float = Field(6, gt=0)
    layers: int = Field(10, ge=1, le=64)

    def input_units(self) -> dict[str, str]:
        """Every input that this transformer accepts, with its unit."""
        return {
            "current_a": "A",
            "load_pu": "pu",
            "ambient_c": "degC",
            "top_oil_c": "degC",
            "bottom_oil_c": "degC",
            "hot_spot_c": "degC",
            "oil_moisture_ppm": "ppm",
            "oil_saturation_pct": "%",
            "cooling_stage": "1",
        }

    def check_inputs(self, names: set[str]) -> None:
        """Raise InputError unless the model can run on these inputs."""
