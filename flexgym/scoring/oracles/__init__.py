"""Exact values V* and Q* as functions of observations, for the tasks whose observation holds the whole state."""
