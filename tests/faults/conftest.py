# The studies have test files of their own, which are for the runs that test_faults.py makes.
collect_ignore_glob = ["*/*"]
