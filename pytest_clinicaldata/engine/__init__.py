"""Deciding which checks run on which datasets, and running them. Nothing here knows pytest."""
