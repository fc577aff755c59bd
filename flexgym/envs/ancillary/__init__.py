"""The pricing of ramps (Tsitsiklis and Xu): the envs."""
