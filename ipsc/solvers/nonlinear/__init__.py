"""Nonlinear programs, roots and integrators."""
