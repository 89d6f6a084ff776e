"""What a schedule is: the problem, the schedule, its checker and its valuation. No solver is known here."""
