"""The study file, reading and writing tables, the pipeline and sweeps."""
