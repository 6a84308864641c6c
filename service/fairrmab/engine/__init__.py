"""Arrays in, arrays out: counts, estimates, planner, floors and policies. No HTTP, SQL or clock."""
