"""The search for lies, and the scores of strategy profiles."""
