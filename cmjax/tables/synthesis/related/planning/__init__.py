"""From real tables to a plan: their links, the gate for each, and their rules."""
