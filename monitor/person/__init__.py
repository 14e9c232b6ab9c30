"""What many nights say about one person. This package reads no file, store or clock."""
