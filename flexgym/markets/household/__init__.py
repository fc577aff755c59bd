"""Household scheduling (Samadi, Schober and Wong): the mathematics."""
