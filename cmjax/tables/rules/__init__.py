"""What holds in every row of a table: the kinds of rule, finding them, and the user's own."""
