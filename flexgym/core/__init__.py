"""Task, the batch that runs it, and the Gymnasium, Stable-Baselines3 and PettingZoo adapters. It knows no market."""
