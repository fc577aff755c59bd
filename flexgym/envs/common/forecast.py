"""Forecasts for the one-step tasks: a real day, times each of a fixed set of equally likely error paths.

The set is the whole distribution, not a sample of it, so a reference computed from it is exact.
"""

from typing import Any

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from flexgym.core.draws import uniforms
from flexgym.core.task import TaskOptions
from flexgym.envs.common import options as common
from flexgym.support.arrays import Matrix, Vector
from flexgym.support.compiled.jit import inlined

MEMORY_HOURS = 8.0  # errors this far apart have a correlation of 1/e


class ForecastOptions(TaskOptions):
    horizon: int = common.horizon(6, most=48)
    supply: Any = common.supply("mixed")
    renewable_share: float = common.renewable_share(1.0)
    demand_scale: float = common.demand_scale()
    n_paths: int = Field(
        32, ge=1, le=1000, description="The number of equally likely supply paths in a forecast, up to 1,000."
    )
    forecast_error: float = Field(
        0.4, ge=0, le=2, description="The standard deviation of the logarithm of a step's supply, over the paths."
    )


def error_paths(options: ForecastOptions) -> Matrix:
    """Lognormal factors with mean 1. Each step takes every quantile once, in the order of an autoregression."""
    noise = ndtri(uniforms(np.arange(options.n_paths, dtype=np.uint64), options.horizon))
    kept = np.exp(-24 / options.horizon / MEMORY_HOURS)
    for step in range(1, options.horizon):
        noise[:, step] = kept * noise[:, step - 1] + np.sqrt(1 - kept**2) * noise[:, step]
    ranks = noise.argsort(axis=0).argsort(axis=0)
    factors = np.exp(options.forecast_error * ndtri((ranks + 0.5) / options.n_paths))
    return np.ascontiguousarray(factors / factors.mean(axis=0))


@inlined
def fill_paths(forecast: Vector, errors: Matrix, paths: Matrix) -> None:
    for path in range(len(errors)):
        for step in range(len(forecast)):
            paths[path, step] = forecast[step] * errors[path, step]
