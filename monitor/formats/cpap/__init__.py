"""Read the files that a CPAP machine writes to its card."""
