"""Non-preemptive loads (Dahlin and Jain): the envs."""
