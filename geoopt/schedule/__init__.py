"""The schedule, its checker and valuation, and the means of finding a good one."""
