"""Checks that are made from a document."""
