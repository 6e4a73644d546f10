"""Reads what a staffing plan starts from: a forecast of calls, and the shifts that are allowed."""
