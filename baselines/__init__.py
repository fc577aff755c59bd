"""The policies that agents are scored against. Each maps a task and a batch of observations to actions."""
