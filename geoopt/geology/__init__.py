"""From intercepts to bodies, and their shapes in each realization."""
