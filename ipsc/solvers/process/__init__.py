"""Threads and worker processes, which keep a solver from holding up the program."""
