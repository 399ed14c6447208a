"""The master that sequences every slot of every unit. It supports all features but the wheel."""
