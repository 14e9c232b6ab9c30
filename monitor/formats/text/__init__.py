"""Read text and CSV files: their layout, numbers and times, and the recordings that they hold."""
