"""The moves between grades: their NLPs, and what is known of their durations and costs."""
