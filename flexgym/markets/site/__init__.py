"""Real sites, with a battery or with cars to charge: the mathematics."""
