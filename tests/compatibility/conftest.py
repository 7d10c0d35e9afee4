collect_ignore_glob = ["release_*/study"]
