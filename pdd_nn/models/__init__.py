"""A trained model: its networks, its saved form and its exports. It predicts with NumPy alone."""
