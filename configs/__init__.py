"""Shipped TOML files: training recipes, audits, sweeps and example problems."""
