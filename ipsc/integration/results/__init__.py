"""The tables of a result: what the units do, and what becomes of their products."""
