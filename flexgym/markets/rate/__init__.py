"""Rate-constrained services (Nayyar and others): the mathematics."""
