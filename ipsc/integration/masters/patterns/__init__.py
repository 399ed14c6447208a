"""The master for interchangeable periods, which counts how many of them follow each pattern."""
