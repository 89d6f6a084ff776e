"""The stochastic MILP, in CVXPY."""
