"""Draw and word the signal itself, for the page's ECG viewer and for a bed's live screen."""
