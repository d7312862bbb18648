"""A job becomes a run folder: `runner` hands out jobs, `execute` does one, and `folders` stores it."""
