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
    budget: int = 1,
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
    budget
        Train for so many times the epochs. The pages show the largest budget that has a record.
    full
        Use the paper's whole budget, which needs an accelerator for images.
    again
        Replace the records that exist. Runs that are still on disk are scored, not retrained.
    """
    if unknown := set(topics) - {*TOPICS, *EXPERIMENTS}:
        raise SystemExit(f"No topic {unknown.pop()!r}. Choose from {', '.join(TOPICS)}.")
    names = dict.fromkeys(name for topic in topics for name in TOPICS.get(topic, [topic]))
    jobs = [
        scores.Job(name, source, seed, full, budget)
        for name in names
        for source, seed in product(EXPERIMENTS[name].data, seeds)
        if not data or source in data
    ]
    if unknown := set(data) - {job.data for job in jobs}:
        raise SystemExit(f"None of these experiments uses the data set {unknown.pop()!r}.")
    for job in jobs:
        name = f"scores/{job.label}"
        if again or not records.exists(name):
            records.write(name, scores.measure(job))
        print(f"{job.label}: {records.read(name)['test'][-1]['log_likelihood']:.3f}", flush=True)
    report.write_pages()


if __name__ == "__main__":
    app()
