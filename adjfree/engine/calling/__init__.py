"""Calling A: counted, within the budgets, and as one flat system."""
