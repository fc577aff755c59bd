"""Real sites: the envs."""
