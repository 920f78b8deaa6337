"""Settings for ratings, forecasts and life assessments, and the IEC loading limits."""

from dataclasses import dataclass
from datetime import date
from typing import Literal, get_args

from pydantic import Field

from edge_agent.config.base import Table

Loading = Literal["normal", "long_emergency", "short_emergency"]
SizeClass = Literal["distribution", "medium", "large"]
LOADINGS: tuple[Loading, ...] = get_args(Loading)


@dataclass(frozen=True)
class Limits:
    hot_spot_c: float
    top_oil_c: float
    load_pu: float
    bubbling_margin_k: float = 10.0  # Oommen's formula reads 9 K above IEEE's own code at 2 % moisture


# IEC 60076-7:2005, table 4
IEC_LIMITS: dict[SizeClass, dict[Loading, Limits]] = {
    size: {
        "normal": Limits(120.0, 105.0, normal_pu),
        "long_emergency": Limits(140.0, 115.0, long_pu),
        "short_emergency": Limits(160.0, 115.0, short_pu),
    }
    for size, (normal_pu, long_pu, short_pu) in zip(
        get_args(SizeClass), [(1.5, 1.8, 2.0), (1.5, 1.5, 1.8), (1.3, 1.3, 1.5)], strict=True
    )
}


class LimitOverrides(Table):
    """A `[transformers.ID.loading_limits.LOADING]` table. What it leaves out stays as the IEC has it."""

    hot_spot_c: float | None = Field(None, ge=40, le=200)
    top_oil_c: float | None = Field(None, ge=40, le=150)
    load_pu: float | None = Field(None, gt=0, le=3)
    bubbling_margin_k: float | None = Field(None, ge=0, le=60)


class LoadingLimits(Table):
    normal: LimitOverrides | None = None
    long_emergency: LimitOverrides | None = None
    short_emergency: LimitOverrides | None = None


class StudySettings(Table):
    """Keys of a `[transformers.ID]` table."""

    commissioned: date | None = None
    normative_life_y: float = Field(25, gt=0, le=200)
    insulation_resistance_eol_mohm: float = Field(300, gt=0)
    size_class: SizeClass | None = None
    loading_limits: LoadingLimits | None = None

    def limits(self, loading: Loading) -> Limits:
        """The IEC's limits for this size of transformer, with the site file's overrides."""
        standard = IEC_LIMITS[self._size_class()][loading]
        overrides = getattr(self.loading_limits, loading, None)
        return Limits(**{**vars(standard), **(overrides.model_dump(exclude_none=True) if overrides else {})})

    def _size_class(self) -> SizeClass:
        if self.size_class is not None:
            return self.size_class
        power_mva = getattr(self, "rated_power_mva", None)
        if power_mva is None or power_mva > 100:
            return "large"  # the strictest, when the size is unknown
        return "distribution" if power_mva <= 2.5 else "medium"
