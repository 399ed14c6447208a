"""Convex quadratic programs, with or without integers."""
