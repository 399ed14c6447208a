"""Reading case files, their schema, and the bundled cases."""
