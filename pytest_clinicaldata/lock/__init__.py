"""From results to a lock: the finished run, its metrics and evidence, and the verdict."""
