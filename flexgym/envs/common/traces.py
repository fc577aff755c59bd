"""What the tasks' charts share."""

import numpy as np

from flexgym.support.arrays import Array, Vector


def so_far(values: Array, trace: Vector) -> Array:
    """The values of the steps taken, and NaN for the rest, as in the trace. A chart must not show what is hidden."""
    return np.where(np.isnan(trace), np.nan, values)
