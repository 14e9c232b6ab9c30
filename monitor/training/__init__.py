"""Fit models: for everybody from labelled databases, or for one person from their own nights."""
