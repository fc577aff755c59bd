"""Studies: one option at several values, with learners, policies and all baselines."""
