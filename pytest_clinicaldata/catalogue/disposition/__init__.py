"""How each subject left the study, and what may follow that."""
