"""What an entity's earlier rows say of its next one, beyond a step or a tie."""
