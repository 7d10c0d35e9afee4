"""Who the subjects are, and how they entered the study."""
