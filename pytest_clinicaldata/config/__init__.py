"""A study's configuration: study.toml, validated."""
