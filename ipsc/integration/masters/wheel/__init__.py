"""The master for a product wheel."""
