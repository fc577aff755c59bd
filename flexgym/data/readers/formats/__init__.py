"""One module for each kind of file. Each has `read`, which gives the common table."""
