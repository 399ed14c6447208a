"""Networks as batches of known sizes, which CP-SAT schedules as intervals without a time grid."""
