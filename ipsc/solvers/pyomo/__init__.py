"""Pyomo models on the way to and from our solvers."""
