"""Searches near the best plan. They give better plans, but no bound."""
