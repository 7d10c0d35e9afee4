"""The seeded script behind both example studies: ``python -m example_study.synthetic``."""
