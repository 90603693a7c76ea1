"""The form that every group of settings takes."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


class Settings(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, populate_by_name=True
    )


def setting(default: Any, description: str, unit: str = "", **limits: Any) -> Any:
    """Declare a setting; `...` as the default makes it required.

    ROS parameters and the reference page are derived from what is given here.
    """
    return Field(default, description=description, json_schema_extra={"unit": unit}, **limits)
