"""Each method under its paper's own protocol, and all of them on equal terms."""
