"""The domains that a form holds, and the variables that their checks need."""
