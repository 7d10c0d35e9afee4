"""One module a format. They read results, and know no check."""
