"""Run a user's learner on a budget of steps, and record its score. The benchmark and studies share this."""
