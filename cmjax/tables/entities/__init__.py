"""The people in a table: which columns tell them apart or name them, and how to count them."""
