"""Non-preemptive loads (Dahlin and Jain): the mathematics."""
