"""Workflows on models: choosing one, training a person's own, and fitting one for everybody."""
