"""How a schedule is found and proven: the MILP, a bound, a search, and the workers that run them side by side."""
