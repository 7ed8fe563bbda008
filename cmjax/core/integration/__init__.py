"""Integration rules: the points that stand in for the prior over the latent vector."""
