"""Workflows on nights: analysing files, finding stored nights, and mending or exporting them."""
