"""Deadline pricing (Bitar and Xu): the mathematics."""
