"""Variation, dominance, survival and reference vectors, as functions on whole populations."""
