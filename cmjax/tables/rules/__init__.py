"""What holds in a table's rows: the kinds of rule, finding them, and the user's own."""
