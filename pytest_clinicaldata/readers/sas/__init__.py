"""SAS transport files, datasets and format catalogs."""
