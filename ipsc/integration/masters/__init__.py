"""The mixed-integer linear master problems, which give bounds and sequences to try."""
