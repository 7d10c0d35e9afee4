"""REDCap's data dictionary, and how an export's columns answer to it."""
