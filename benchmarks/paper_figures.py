"""Test figures from Correia et al., "Continuous Mixtures of Tractable Probabilistic Models" (2023).

Log-likelihoods are in nats per row. On the twenty binary sets they average five seeds.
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
POINTS = (128, 1024, 8192)
FACTORIZED = {
    "accidents": (-38.78, -33.94, -33.27),
    "ad": (-42.89, -20.42, -18.71),
    "baudio": (-40.24, -39.14, -39.02),
    "bbc": (-249.58, -241.54, -240.19),
    "bnetflix": (-57.35, -55.71, -55.49),
    "book": (-34.51, -33.79, -33.67),
    "c20ng": (-153.71, -149.1, -148.24),
    "cr52": (-87.57, -82.33, -81.52),
    "cwebkb": (-155.62, -151.0, -150.21),
    "dna": (-99.04, -96.11, -95.64),
    "jester": (-52.97, -52.03, -51.93),
    "kdd": (-2.2, -2.13, -2.13),
    "kosarek": (-11.11, -10.75, -10.71),
    "msnbc": (-6.39, -6.15, -6.14),
    "msweb": (-10.31, -9.72, -9.68),
    "nltcs": (-6.08, -6.0, -5.99),
    "plants": (-14.72, -12.65, -12.45),
    "pumsb_star": (-39.41, -28.5, -27.67),
    "tmovie": (-51.95, -49.12, -48.69),
    "tretail": (-10.96, -10.85, -10.85),
}
CHOW_LIU = {
    "accidents": (-31.0, -28.93, -28.69),
    "ad": (-16.67, -14.97, -14.76),
    "baudio": (-39.88, -39.08, -39.02),
    "bbc": (-249.01, -243.75, -242.83),
    "bnetflix": (-56.54, -55.42, -55.31),
    "book": (-34.29, -33.83, -33.75),
    "c20ng": (-151.59, -148.68, -148.17),
    "cr52": (-85.39, -81.7, -81.17),
    "cwebkb": (-150.73, -148.18, -147.77),
    "dna": (-86.79, -85.16, -84.91),
    "jester": (-52.55, -51.98, -51.94),
    "kdd": (-2.16, -2.12, -2.12),
    "kosarek": (-10.68, -10.57, -10.56),
    "msnbc": (-6.44, -6.07, -6.05),
    "msweb": (-9.89, -9.64, -9.62),
    "nltcs": (-6.05, -6.0, -5.99),
    "plants": (-13.68, -12.35, -12.26),
    "pumsb_star": (-26.29, -23.92, -23.71),
    "tmovie": (-51.67, -49.56, -49.23),
    "tretail": (-10.84, -10.82, -10.82),
}
# The standard deviation over seeds at 8,192 points: factorized, and Chow-Liu.
SPREAD = {
    "dna": (0.37, 0.09),
    "jester": (0.02, 0.01),
    "nltcs": (0.0, 0.0),
}
# Chow-Liu after latent optimization of 128 and 1,024 points.
OPTIMIZED = {
    "baudio": (-39.45, -39.04),
    "bnetflix": (-56.02, -55.36),
    "dna": (-85.64, -84.58),
    "jester": (-52.23, -51.94),
    "nltcs": (-6.0, -5.99),
    "plants": (-12.76, -12.27),
}
# The VAE at 8,192 points, and plain mixtures of 1,024 components: equal, Adam and EM.
BASELINES = {
    "baudio": (-39.68, -42.24, -40.41, -39.76),
    "bnetflix": (-56.71, -58.19, -57.0, -56.34),
    "dna": (-96.53, -101.93, -98.14, -94.46),
    "jester": (-52.98, -55.32, -53.54, -52.54),
    "nltcs": (-6.35, -6.16, -6.01, -6.0),
    "plants": (-12.99, -16.66, -14.41, -13.44),
}
# At 16,384 points.
BINARY_MNIST = {"factorized": -108.69, "chow-liu": -97.48}
# At 128, 1,024 and 16,384 points. The paper optimizes at most 1,024.
BINARY_MNIST_BY_POINTS = {
    "paper-bits": (-167.29, -129.24, -108.69),
    "paper-bits-chow-liu": (-127.59, -108.30, -97.48),
    "paper-bits-optimized": (-144.00, -123.44),
    "paper-bits-chow-liu-optimized": (-114.02, -104.37),
}
BITS_PER_DIM = {"mnist": 1.282, "fashion_mnist": 3.546, "svhn": 6.307}
NORMAL_BITS_PER_DIM = {"mnist": 2.762, "fashion_mnist": 4.485, "svhn": 6.400}
# Binary MNIST by latent size, at 65,536 points: integration, the VAE, and the VAE's ELBO.
LATENT_SIZE = {
    1: (-128.05, -148.87, -154.13),
    2: (-112.6, -127.57, -132.21),
    4: (-106.97, -111.57, -112.77),
    8: (-103.82, -110.67, -97.26),
    16: (-104.08, -114.76, -93.66),
    32: (-104.29, -115.36, -92.24),
    64: (-104.21, -116.57, -92.74),
}
