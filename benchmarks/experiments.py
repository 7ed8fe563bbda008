"""Every model that is trained and scored, and the paper's tables and figures that they make up."""

from dataclasses import dataclass, field, replace
from typing import Any

from benchmarks import paper_figures
from cmjax.training.latent import PAPER_EPOCHS

Options = dict[str, Any]

TWENTY = tuple(paper_figures.BEST)
BINARY_MNIST = ("binarized_mnist",)
PHOTOS = ("mnist", "fashion_mnist", "svhn")
COLOUR = ("cifar10",)  # A subset: 10,000 training and 2,000 test images.
GREY = ("cifar10_grey",)  # The same in grey. No setting was tuned on it.
LATENT_SIZES = (1, 2, 4, 8, 16, 32, 64)


def doublings(first: int, last: int) -> tuple[int, ...]:
    return tuple(2**power for power in range(first.bit_length() - 1, last.bit_length()))


@dataclass(frozen=True)
class Experiment:
    """A model, the data sets that it is run on, and the circuit sizes that it is scored at.

    Attributes:
        options: For `cmjax.train`.
        reduced: Options that shrink it to what a CPU can do. `rows` trains on only so many, and
            `work` lowers the epochs until steps times the MLP's weights are within it.
        full_points: More sizes, for when it is not shrunk.
        optimizes: The experiment whose runs it takes, to move their points.
        optimizing_epochs: The most epochs of that.
        pictured: Whether samples and inpainting are drawn.
    """

    data: tuple[str, ...]
    options: Options = field(default_factory=dict)
    points: tuple[int | None, ...] = doublings(128, 8192)
    reduced: Options = field(default_factory=dict)
    full_points: tuple[int, ...] = ()
    optimizes: str | None = None
    optimizing_epochs: int = PAPER_EPOCHS
    fill_with_mode: bool = False
    pictured: bool = False


def paper(**options: Any) -> Options:
    return {"preset": "paper", **options}


def capped(**options: Any) -> Experiment:
    return Experiment(TWENTY, paper(**options), reduced={"work": 9e9})


def plain_mixture(method: str) -> Experiment:
    return Experiment(TWENTY, paper(method=method), (None,))


def gaps(*, fill_with_mode: bool = False, **options: Any) -> Experiment:
    options |= {"structure": "chow-liu", "points": 256, "batch_size": 256}
    return Experiment(("nltcs", "plants"), options, (8192,), fill_with_mode=fill_with_mode)


def pooled(points: int, refresh: int, epochs: int, **options: Any) -> Options:
    """The cheap step, on a schedule that ends by annealing rather than by early stopping."""
    schedule = {"epochs": epochs, "patience": 10_000, "anneal": 0.7}
    return {"points": points, "top_k": 1, "refresh": refresh, **schedule, **options}


def bits(points: int, epochs: int, **options: Any) -> Experiment:
    reduced = pooled(points, 32, epochs, batch_size=256, learning_rate=3e-3)
    sizes = 128, 1024, 16384
    return Experiment(BINARY_MNIST, paper(**options), sizes, reduced, pictured=True)


def photos(leaf: str, points: int, epochs: int, learning_rate: float) -> Experiment:
    reduced = pooled(points, 200, epochs, batch_size=32, learning_rate=learning_rate, rows=19_200)
    return Experiment(PHOTOS, paper(leaf=leaf), (1024, 16384), reduced, pictured=True)


def sweep(**options: Any) -> Experiment:
    reduced = {"points": 256, "batch_size": 128, "epochs": 10, "rows": 10_000}
    return Experiment(BINARY_MNIST, paper(**options), (256, 2048, 16384), reduced, (65536,))


def optimized(name: str, **changes: Any) -> Experiment:
    changes = {"points": doublings(128, 1024), **changes}
    return replace(EXPERIMENTS[name], optimizes=name, pictured=False, **changes)


EXPERIMENTS = {
    "default": Experiment(TWENTY),
    "default-images": Experiment(BINARY_MNIST + PHOTOS + COLOUR, points=(16384,), pictured=True),
    "default-grey": Experiment(GREY, points=(16384,)),
    "paper-factorized": capped(),
    "paper-chow-liu": capped(structure="chow-liu"),
    "paper-vae": Experiment(TWENTY, paper(method="vae")),
    **{name: plain_mixture(name) for name in ("mixture-equal", "mixture-adam", "mixture-em")},
    "gaps-none": gaps(),
    "gaps-marginalized": gaps(hide=0.3),
    "gaps-mode-filled": gaps(fill_with_mode=True),
    "paper-factorized-annealed": Experiment(
        ("ad",), paper(epochs=160, patience=10_000, anneal=0.4)
    ),
    "paper-chow-liu-annealed": Experiment(
        ("ad",), paper(structure="chow-liu"), reduced=pooled(1024, 10, 50, anneal=0.3)
    ),
    "paper-bits": bits(16384, 16),
    "paper-bits-chow-liu": bits(8192, 10, structure="chow-liu"),
    "paper-bits-blocks": replace(
        bits(2048, 5, hide=0.25), reduced={"points": 2048, "top_k": 1, "epochs": 5}
    ),
    "paper-conv": photos("categorical", 1024, 4, 1e-2),
    "paper-conv-normal": photos("normal", 2048, 12, 3e-3),
    # A colour image costs four times a grey one, in training and for each point of the circuit.
    "paper-conv-colour": replace(photos("categorical", 512, 2, 1e-2), data=COLOUR, points=(4096,)),
    **{f"latent-{size}": sweep(latent_dim=size) for size in LATENT_SIZES},
    **{f"latent-{size}-vae": sweep(latent_dim=size, method="vae") for size in LATENT_SIZES},
    **{
        rule: replace(sweep(rule=rule, points=1024), points=(1024,))
        for rule in ("lattice", "monte-carlo")
    },
}
EXPERIMENTS["paper-chow-liu-optimized"] = optimized("paper-chow-liu")
EXPERIMENTS |= {
    f"{name}-optimized": optimized(name, points=(128, 1024), optimizing_epochs=epochs)
    for name, epochs in (("paper-bits", 12), ("paper-bits-chow-liu", 5))
}

# The paper's tables and figures, and the experiments behind each.
TOPICS = {
    "twenty": ("default", "paper-factorized", "paper-chow-liu"),
    "ad": ("paper-factorized-annealed", "paper-chow-liu-annealed"),
    "latent-optimization": ("paper-chow-liu", "paper-chow-liu-optimized"),
    "baselines": ("paper-vae", "mixture-equal", "mixture-adam", "mixture-em"),
    "binary-mnist": (
        "paper-bits",
        "paper-bits-chow-liu",
        "paper-bits-optimized",
        "paper-bits-chow-liu-optimized",
    ),
    "images": (
        "default-images",
        "default-grey",
        "paper-conv",
        "paper-conv-colour",
        "paper-conv-normal",
    ),
    "missing-data": ("paper-bits-blocks", "gaps-none", "gaps-marginalized", "gaps-mode-filled"),
    "latent-size": tuple(name for name in EXPERIMENTS if name.startswith("latent-")),
    "rules": ("lattice", "monte-carlo"),
}
