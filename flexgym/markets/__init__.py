"""The mathematics of each market. Nothing here knows of Gymnasium."""
