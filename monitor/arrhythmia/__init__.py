"""Label each beat as normal, early, wide or unsure, and find where the rhythm is irregular."""
