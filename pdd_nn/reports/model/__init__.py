"""What `train` shows: in the terminal, as JSON and as a page."""
