"""What the user is told: the plan before training, the audit after it, and the HTML report."""
