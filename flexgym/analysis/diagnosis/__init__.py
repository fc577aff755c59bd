"""Where and why a policy loses: the regret of each of its steps, and the page that shows it."""
