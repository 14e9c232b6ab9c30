"""Workflows on a person: their name, treatments, CPAP days and the details for their doctor."""
