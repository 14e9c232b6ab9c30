"""Workflows for live recording: watching a device, and running unattended as a service."""
