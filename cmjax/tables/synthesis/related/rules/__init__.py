"""Rules that reach across tables: finding them, choosing among them, and making rows keep them."""
