"""The run loop and its parts."""
