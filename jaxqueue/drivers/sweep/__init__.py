"""Many settings of θ: running them, their table, and the folder from which a sweep resumes."""
