"""One Pandera schema for each domain."""
