"""Several base stations that disturb each other."""
