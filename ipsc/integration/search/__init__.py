"""The search for a plan: the decomposition, the timing of a sequence, and the single MINLP."""
