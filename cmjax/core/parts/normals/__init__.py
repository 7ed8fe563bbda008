"""Parts with Normal leaves for numbers, and their helpers."""
