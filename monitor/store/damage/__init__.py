"""Find damage in the store, set the damaged file aside, and carry over what can still be read."""
