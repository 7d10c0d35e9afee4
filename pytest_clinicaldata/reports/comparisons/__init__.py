"""The reports of the commands that compare datasets, entries or transfers."""
