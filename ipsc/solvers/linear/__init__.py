"""Linear and mixed-integer linear programs, and their solvers."""
