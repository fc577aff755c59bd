"""The pricing of ramps (Tsitsiklis and Xu): the mathematics."""
