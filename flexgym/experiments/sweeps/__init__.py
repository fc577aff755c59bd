"""Many training runs at once, on local processes or on Ray."""
