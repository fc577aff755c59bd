"""A car park whose chargers share a price, and perhaps a limit: the mathematics."""
