"""What the mapped data shows of the protocol."""
