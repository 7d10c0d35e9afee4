"""What a lock waits for besides clean data: EDC status, the schedule and reconciliation."""
