"""Label each beat as normal, early, wide or unsure, find irregular rhythm, and add the labels up."""
