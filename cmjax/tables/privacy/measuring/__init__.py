"""What to ask the curator, and what to make of its noisy answers."""
