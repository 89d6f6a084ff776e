"""The study file, and its stages: reading, estimating, solving and saving."""
