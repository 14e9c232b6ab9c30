"""The evaluation protocols. Each one measures the monitor on labelled nights in one way."""
