"""Solvers that serve several markets."""
