"""The compiled search, and the MILP neighbourhoods that polish its schedules."""
