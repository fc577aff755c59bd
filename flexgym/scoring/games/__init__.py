"""The scoring of games: welfare, the search for deviations, and NashConv."""
