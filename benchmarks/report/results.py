"""The sections of results.md: the default model."""

from benchmarks import paper_figures
from benchmarks.report.common import curve, duration, nats, run, table
from benchmarks.report.images import image_pictures, image_scores, palette_gains, sample_quality


def twenty() -> str:
    rows, wins, seconds = [], 0, 0.0
    for name, best in paper_figures.BEST.items():
        record, scores = run("default", name), curve("default", name)
        ours = round(scores[8192], 2)
        wins, seconds = wins + (ours >= best), seconds + record["seconds"]
        graph = record["structure"].split(" over ")[0]
        verdict = "better" if ours > best else "equal" if ours == best else "**worse**"
        cells = (nats(scores[points]) for points in paper_figures.POINTS)
        rows.append((name, *cells, nats(best), verdict, graph, duration(record)))
    header = ("Data", "128", "1,024", "8,192", "Best in the paper", "", "Graph chosen", "Seconds")
    summary = (
        f"Equal or better on {wins} of 20, with {seconds / 60:.0f} minutes of training in all."
    )
    return f"{summary}\n\n{table(header, rows)}"


def images() -> str:
    published = {"binarized_mnist": paper_figures.BINARY_MNIST["chow-liu"]}
    published |= paper_figures.BITS_PER_DIM
    cases = [("default-images", *pair) for pair in published.items()]
    return image_scores(
        [*cases, ("default-images", "cifar10", None), ("default-grey", "cifar10_grey", None)]
    )


def palettes() -> str:
    return palette_gains()


def samples() -> str:
    return sample_quality()


def pictures() -> str:
    return image_pictures(
        ("default-images", name)
        for name in ("mnist", "binarized_mnist", "fashion_mnist", "cifar10")
    )


def gaps() -> str:
    experiments = "gaps-none", "gaps-marginalized", "gaps-mode-filled"
    rows = [(n, *(nats(curve(e, n)[8192]) for e in experiments)) for n in ("nltcs", "plants")]
    return table(("Data", "Complete", "Gaps summed out", "Gaps filled with the mode"), rows)
