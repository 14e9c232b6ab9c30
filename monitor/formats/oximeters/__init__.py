"""Read the SpO2 and pulse in an oximeter's file."""
