"""Stamped values to an even stream with gaps, for links and files alike."""
