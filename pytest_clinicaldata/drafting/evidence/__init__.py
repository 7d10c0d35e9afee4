"""What a field's name and values say about it, and the ranking of fields by both."""
