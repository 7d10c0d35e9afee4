"""The doses, against the protocol and the other domains."""
