"""`staff`: the fewest people who meet a target in every period."""
