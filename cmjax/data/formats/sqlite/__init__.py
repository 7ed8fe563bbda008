"""SQLite files. One that is written has the statements of the one that was read, and new rows."""
