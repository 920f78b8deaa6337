"""A `[transformers.ID]` table: the ratings, and the points that feed the model."""

from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from edge_agent.config.base import Name
from edge_agent.config.spec import TransformerSpec
from edge_agent.config.studies import StudySettings
from edge_agent.errors import InputError, suggest


class TransformerConfig(TransformerSpec, StudySettings):
    label: str = Field("", max_length=200)
    inputs: dict[str, tuple[str, ...]] = {}
    signals: dict[Name, str] = {}

    @field_validator("inputs", mode="before")
    @classmethod
    def _flatten_inputs(cls, table: Any) -> Any:
        """TOML reads `lv.current_a = ...` as a nested table, and a single point needs no list."""
        if not isinstance(table, dict):
            return table
        flat = {}
        for key, value in table.items():
            flat.update(
                {f"{key}.{k}": v for k, v in value.items()} if isinstance(value, dict) else {key: value}
            )
        for name, value in flat.items():
            if not value or not isinstance(value, str | list | tuple):
                raise InputError(
                    "this is not a point", place=name, mend='Write "device.point", or a list of them.'
                )
        return {name: [value] if isinstance(value, str) else value for name, value in flat.items()}

    @model_validator(mode="after")
    def _check_input_names(self) -> Self:
        known = self.input_units()
        for name in self.inputs:
            if name not in known:
                raise InputError("unknown input", place=f"inputs.{name}", mend=suggest(name, known))
        return self
