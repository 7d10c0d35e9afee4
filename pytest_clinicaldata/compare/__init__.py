"""Comparing two datasets, two entries of the same forms, or two transfers."""
