"""The parts of the replay. They read the case and the tables, and nothing of a formulation."""
