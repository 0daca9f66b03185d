"""From a file or a frame, however it was saved, to a table."""
