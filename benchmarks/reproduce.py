"""Reproduce the paper's tables and figures, and rewrite the manual's pages of results."""

from itertools import product

import cyclopts

from benchmarks import records, report, scores
from benchmarks.experiments import EXPERIMENTS, TOPICS

app = cyclopts.App(default_parameter=cyclopts.Parameter(consume_multiple=True, negative=()))


@app.default
def main(
    topics: tuple[str, ...] = tuple(TOPICS),
    /,
    *,
    data: tuple[str, ...] = (),
    seeds: tuple[int, ...] = (0,),
    full: bool = False,
    again: bool = False,
) -> None:
    """Run what has no record yet. An interrupted run goes on where it stopped.

    Parameters
    ----------
    topics
        Topics, or the names of single experiments.
    data
        Only these data sets.
    seeds
        One run for each.
    full
        Use the paper's whole budget, which needs an accelerator for images.
    again
        Replace the records that exist. Runs that are still on disk are scored, not retrained.
    """
    if unknown := set(topics) - {*TOPICS, *EXPERIMENTS}:
        raise SystemExit(f"No topic {unknown.pop()!r}. Choose from {', '.join(TOPICS)}.")
    names = dict.fromkeys(name for topic in topics for name in TOPICS.get(topic, [topic]))
    runs = [
        (name, source, seed)
        for name in names
        for source, seed in product(EXPERIMENTS[name].data, seeds)
        if not data or source in data
    ]
    if unknown := set(data) - {source for _, source, _ in runs}:
        raise SystemExit(f"None of these experiments uses the data set {unknown.pop()!r}.")
    for run in runs:
        label = scores.label(*run, full)
        if again or not records.exists(f"scores/{label}"):
            records.write(f"scores/{label}", scores.measure(*run, full))
        score = records.read(f"scores/{label}")["test"][-1]["log_likelihood"]
        print(f"{label}: {score:.3f}", flush=True)
    report.write_pages()


if __name__ == "__main__":
    app()
