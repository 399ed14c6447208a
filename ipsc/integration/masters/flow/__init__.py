"""The master for one due date and many products, which counts each transition over all periods together."""
