"""Turn counted or timestamped values into an evenly sampled stream with gaps, for links and files alike."""
