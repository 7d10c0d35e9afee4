"""Events, history and medications, against the other domains."""
