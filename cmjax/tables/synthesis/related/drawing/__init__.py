"""From models to rows: each table given its parents, and then all of them settled together."""
