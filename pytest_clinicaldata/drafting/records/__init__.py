"""Whose each record is, which rows are no records, and which values are none."""
