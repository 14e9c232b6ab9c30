"""The optional signals beside the heartbeat: blood oxygen and body position."""
