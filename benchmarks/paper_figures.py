"""Test figures from Correia et al., "Continuous Mixtures of Tractable Probabilistic Models" (2023).

Log-likelihoods are in nats per row, at 8,192 points or for plain mixtures 1,024 components.
"""

# Table 1: the best of the paper's three models and of the best other circuit.
BEST = {
    "accidents": -26.74,
    "ad": -14.42,
    "baudio": -39.02,
    "bbc": -240.19,
    "bnetflix": -55.31,
    "book": -33.55,
    "c20ng": -148.17,
    "cr52": -81.17,
    "cwebkb": -147.75,
    "dna": -79.05,
    "jester": -51.93,
    "kdd": -2.12,
    "kosarek": -10.55,
    "msnbc": -6.03,
    "msweb": -9.6,
    "nltcs": -5.99,
    "plants": -12.26,
    "pumsb_star": -22.4,
    "tmovie": -48.69,
    "tretail": -10.81,
}
BY_EXPERIMENT = {
    "paper-factorized": {"nltcs": -5.99, "jester": -51.93, "dna": -95.64},
    "paper-chow-liu": {"nltcs": -5.99, "plants": -12.26, "dna": -84.91},
    "paper-vae": {"nltcs": -6.35, "plants": -12.99, "jester": -52.98},
    "mixture-em": {"nltcs": -6.0, "plants": -13.44, "jester": -52.54},
    "mixture-adam": {"nltcs": -6.01, "plants": -14.41, "jester": -53.54},
    "mixture-equal": {"nltcs": -6.16, "plants": -16.66, "jester": -55.32},
}
# Chow-Liu at 128 points: the lattice, and after latent optimization.
LATENT_OPTIMIZATION = {"nltcs": (-6.05, -6.0), "plants": (-13.68, -12.76), "dna": (-86.79, -85.64)}
# At 16,384 points.
BINARY_MNIST = {"factorized": -108.69, "chow-liu": -97.48}
BITS_PER_DIM = {"mnist": 1.282, "fashion_mnist": 3.546}
