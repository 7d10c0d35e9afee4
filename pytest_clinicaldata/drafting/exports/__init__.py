"""How an export is laid out: its files, its dictionaries and its system's own tables."""
