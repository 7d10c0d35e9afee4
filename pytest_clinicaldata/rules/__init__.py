"""The reusable kinds of rule that the built-in checks and a study's own rules are made from."""
