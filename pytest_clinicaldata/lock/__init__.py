"""From results to a lock: history, review decisions, metrics, evidence and the verdict."""
