"""What columns are for."""
