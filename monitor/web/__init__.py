"""The page that `apnea-monitor serve` gives: what is being recorded now, and the stored nights."""
