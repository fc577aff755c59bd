"""Deadline pricing (Bitar and Xu): the envs."""
