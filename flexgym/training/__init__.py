"""Stable-Baselines3 runs and sweeps."""
