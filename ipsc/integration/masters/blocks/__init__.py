"""The blocks that the masters and the timing model are built from. docs/formulation.md has them in equations."""
