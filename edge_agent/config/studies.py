"""Settings for ratings, forecasts and life assessments."""

from datetime import date

from pydantic import Field

from edge_agent.config.base import Table


class StudySettings(Table):
    """Keys of a `[transformers.ID]` table."""

    commissioned: date | None = None
    normative_life_y: float = Field(25, gt=0, le=200)
    insulation_resistance_eol_mohm: float = Field(300, gt=0)
