"""Options that several tasks share, declared once so that they keep one name and one meaning."""

from typing import Any

from pydantic import Field

from flexgym.support.arrays import Array

MAX_HORIZON = 288


def horizon(default: int, most: int = MAX_HORIZON, least: int = 1) -> Any:
    return Field(
        default,
        ge=least,
        le=most,
        description=f"The number of equal steps into which the day is divided, from {least} to {most}.",
    )


def supply(default: str) -> Any:
    return Field(
        default,
        description="The source of free renewable energy: `solar`, `wind`, `mixed`, or [your own data](files.md).",
    )


def load(role: str) -> Any:
    return Field(
        "simbench", description=f"{role}: the bundled `simbench`, or [your own data](files.md), which is rescaled."
    )


def renewable_share(default: float) -> Any:
    return Field(default, ge=0, le=100, description="The mean supply on training days, divided by the mean demand.")


def demand_scale() -> Any:
    return Field(
        1.0, ge=0.01, le=100, description="A factor that multiplies the demand and leaves the supply as it is."
    )


def spread(limits: tuple[float, float], draws: Array) -> Array:
    """Stretch numbers from 0 to 1 over a range."""
    return limits[0] + (limits[1] - limits[0]) * draws
