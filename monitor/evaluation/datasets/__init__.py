"""Find and read labelled nights: the public databases, and a researcher's own cohort."""
