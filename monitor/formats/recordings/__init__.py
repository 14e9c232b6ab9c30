"""Read recordings of ECG or heartbeats. `opening.py` chooses the reader for a file."""
