"""Parts for 8-bit pixels, and their helpers."""
