"""Inputs that take whole numbers only: their rules, their rounding by a MILP, and the search around both."""
