"""Records to logons: which product wrote them, which column is what, and which lines are logons."""
