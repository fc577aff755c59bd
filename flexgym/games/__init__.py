"""Multi-agent versions of the markets, as PettingZoo parallel environments."""
