"""Which structure suits which data."""
