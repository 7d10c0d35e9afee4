"""What a study remembers: recorded transfers, statuses and reviewers' decisions."""
