"""Problems, populations, the optimizer contract and the run loop."""
