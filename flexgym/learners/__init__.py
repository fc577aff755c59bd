"""Stable-Baselines3 runs."""
