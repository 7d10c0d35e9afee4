"""The rules of every schema, by subject. They also run on datasets that have no domain."""
