"""Every model that is trained and scored, and the paper's tables and figures that they make up."""

from dataclasses import dataclass, field, replace
from typing import Any

from benchmarks import paper_figures

Options = dict[str, Any]

TWENTY = tuple(paper_figures.BEST)
BINARY_MNIST = ("binarized_mnist",)
PHOTOS = ("mnist", "fashion_mnist", "svhn")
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
        keeps_curve: Whether each epoch's validation score is recorded.
        pictured: Whether samples and inpainting are drawn.
    """

    data: tuple[str, ...]
    options: Options = field(default_factory=dict)
    points: tuple[int | None, ...] = doublings(128, 8192)
    reduced: Options = field(default_factory=dict)
    full_points: tuple[int, ...] = ()
    optimizes: str | None = None
    fill_with_mode: bool = False
    keeps_curve: bool = False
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


def bits(epochs: int, **options: Any) -> Experiment:
    reduced = {"points": 2048, "top_k": 1, "epochs": epochs}
    return Experiment(BINARY_MNIST, paper(**options), doublings(128, 16384), reduced, pictured=True)


def photos(leaf: str, epochs: int) -> Experiment:
    reduced = {"points": 64, "batch_size": 32, "learning_rate": 5e-3, "rows": 12_800}
    reduced["epochs"] = epochs
    return Experiment(PHOTOS, paper(leaf=leaf), (1024,), reduced, (16384,), pictured=True)


def sweep(**options: Any) -> Experiment:
    reduced = {"points": 256, "batch_size": 128, "epochs": 10, "rows": 10_000}
    return Experiment(BINARY_MNIST, paper(**options), (256, 2048, 16384), reduced, (65536,))


def optimized(name: str) -> Experiment:
    return replace(EXPERIMENTS[name], points=doublings(128, 1024), optimizes=name, pictured=False)


EXPERIMENTS = {
    "default": Experiment(TWENTY),
    "default-images": Experiment(BINARY_MNIST + PHOTOS, points=(16384,), pictured=True),
    "paper-factorized": capped(),
    "paper-chow-liu": capped(structure="chow-liu"),
    "paper-vae": Experiment(TWENTY, paper(method="vae")),
    **{name: plain_mixture(name) for name in ("mixture-equal", "mixture-adam", "mixture-em")},
    "gaps-none": gaps(),
    "gaps-marginalized": gaps(hide=0.3),
    "gaps-mode-filled": gaps(fill_with_mode=True),
    "paper-bits": bits(25),
    "paper-bits-chow-liu": bits(5, structure="chow-liu"),
    "paper-bits-blocks": bits(5, hide=0.25),
    "paper-conv": photos("categorical", 1),
    "paper-conv-normal": photos("normal", 6),
    **{f"latent-{size}": sweep(latent_dim=size) for size in LATENT_SIZES},
    **{f"latent-{size}-vae": sweep(latent_dim=size, method="vae") for size in LATENT_SIZES},
    **{
        rule: replace(sweep(rule=rule, points=1024), points=(1024,), keeps_curve=True)
        for rule in ("lattice", "monte-carlo")
    },
}
EXPERIMENTS |= {
    f"{name}-optimized": optimized(name)
    for name in ("paper-chow-liu", "paper-bits", "paper-bits-chow-liu")
}

# The paper's tables and figures, and the experiments behind each.
TOPICS = {
    "twenty": ("default", "paper-factorized", "paper-chow-liu"),
    "latent-optimization": ("paper-chow-liu", "paper-chow-liu-optimized"),
    "baselines": ("paper-vae", "mixture-equal", "mixture-adam", "mixture-em"),
    "binary-mnist": (
        "paper-bits",
        "paper-bits-chow-liu",
        "paper-bits-optimized",
        "paper-bits-chow-liu-optimized",
    ),
    "images": ("default-images", "paper-conv", "paper-conv-normal"),
    "missing-data": ("paper-bits-blocks", "gaps-none", "gaps-marginalized", "gaps-mode-filled"),
    "latent-size": tuple(name for name in EXPERIMENTS if name.startswith("latent-")),
    "rules": ("lattice", "monte-carlo"),
}
