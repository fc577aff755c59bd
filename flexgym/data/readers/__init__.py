"""Readers for time series and charging records. They name an option wherever a file leaves a choice."""
