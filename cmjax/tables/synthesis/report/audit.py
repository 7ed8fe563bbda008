"""Two tests of what a synthetic table gives away. Passing them is no guarantee."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from cmjax.data import Table
from cmjax.data.column_cells import Cells, Mask, columns_of
from cmjax.rarity import COMMON
from cmjax.tables.conditions import Conditions
from cmjax.tables.entities.counting import Key
from cmjax.tables.entities.real_columns import Codes, with_index_as_columns
from cmjax.tables.synthesis.drawing import DrawnRows
from cmjax.tables.synthesis.gate.release import Fate
from cmjax.tables.synthesis.plan import Plan
from cmjax.tables.synthesis.report.figures import FEWEST_ROWS, Labelled, Matrix
from cmjax.tables.variables import NamedColumns

Scores = Float[np.ndarray, " rows"]
ValueIds = Int[np.ndarray, "rows columns"]  # One id for each distinct value of each column.

HIGH_AUC = 0.65  # Trees that resample training values from leaves of 5 rows have about this.
_MOST_MATCHED = 10_000  # Rows that are searched for rare values.
_MOST_TESTED = 1_000  # Training rows in the membership test, and as many held-out ones.
_MOST_FITTED = 4_000  # Reference rows that the membership test learns from.
_MOST_COMPARISONS = 10**9  # Of two cells, which takes about a second.
_PAIRS_IN_CACHE = 2**17  # Pairs of rows whose distances are computed at once.


class Matches(NamedTuple):
    """The shares of rows that have two rare values of one real entity.

    Attributes:
        by_chance: The share among real rows, each matched against all entities but its own.
        margin: Three standard errors of the synthetic share, if it were that of chance.
        people: The column whose values were taken for people, if not the rows.
    """

    synthetic: float
    by_chance: float
    margin: float
    people: str | None = None

    @property
    def assumption(self) -> str:
        taken = f"each value of {self.people!r}" if self.people else "each row"
        return f"taking {taken} for one person"

    @property
    def is_high(self) -> bool:
        return self.synthetic > self.by_chance + max(self.by_chance / 2, self.margin, 0.01)


class Membership(NamedTuple):
    """How well the better of two tests tells training rows from held-out ones. 0.5 is chance."""

    auc: float
    standard_error: float

    @property
    def is_high(self) -> bool:
        return self.auc > max(HIGH_AUC, 0.5 + 3 * self.standard_error)


class Audit(NamedTuple):
    """Both tests. `matches` has one for the entities and each column that could name people."""

    matches: Sequence[Matches]
    membership: Membership | None

    def describe(self) -> Iterator[str]:
        first, *others = self.matches
        found = f"{first.synthetic:.1%} of the rows have two rare values of one real person"
        found += f" (by chance {first.by_chance:.1%})"
        if self.membership:
            found += f", and the membership AUC is {self.membership.auc:.2f}"
            found += f" (by chance 0.5 ± {2 * self.membership.standard_error:.2f})"
        yield f"Leak tests, {first.assumption}: {found}."
        for each in others:
            yield f"  And {each.assumption}: {each.synthetic:.1%} (by chance {each.by_chance:.1%})."

    def warnings(self) -> Iterator[str]:
        for each in [each for each in self.matches if each.is_high][:1]:
            yield (
                f"{each.synthetic:.1%} of the synthetic rows have two rare values of one real "
                f"person, {each.assumption}, where chance gives {each.by_chance:.1%}. Do not share "
                "them. Check --entity and --show, and leave such columns out with --exclude."
            )
        if self.membership and self.membership.is_high:
            yield (
                "The synthetic rows show who was in the real table: a membership test has an AUC "
                f"of {self.membership.auc:.2f}, where chance gives 0.5. Before you share them, "
                "leave out columns with --exclude, or fit to more people."
            )


def audit(
    plan: Plan, drawn: DrawnRows, made: Table, given: Conditions, held_out: Mask | None
) -> Audit:
    """Match rare values, and test membership if enough rows were held out.

    `made` is the table as it is written. `held_out` marks the rows that were not learned.
    """
    found = matches(plan, made, int(drawn.entity.max()) + 1)
    if held_out is None or len(made) < FEWEST_ROWS:
        return Audit(found, None)
    compared, entity = plan.meeting(given), plan.entities.of_rows
    is_tested = np.random.default_rng(0).random(entity.max() + 1)[entity] < 0.5
    is_member, is_reference = ~held_out & is_tested, ~held_out & ~is_tested
    groups = [compared & rows for rows in (is_member, held_out, is_reference)]
    sizes = [len(np.unique(entity[rows])) for rows in groups]
    if min(sizes) < COMMON or min(rows.sum() for rows in groups) < FEWEST_ROWS:
        return Audit(found, None)
    real, labelled = as_matrix(plan, plan.real), np.array([not v.measures for v in plan.columns])
    members, non_members, reference = (real[rows] for rows in groups)
    auc = membership_auc(members, non_members, reference, as_matrix(plan, drawn.rows), labelled)
    # The variance of the AUC under the null hypothesis, as in the Mann-Whitney test.
    variance = sum(1 / min(size, _MOST_TESTED) for size in sizes[:2]) / 12
    return Audit(found, Membership(auc, variance**0.5))


def as_matrix(plan: Plan, rows: NamedColumns) -> Matrix:
    return np.column_stack([rows[each.name] for each in plan.columns])


def matches(plan: Plan, made: Table, made_entities: int) -> list[Matches]:
    """The test of rare values, for each column that could name people.

    It compares all columns as they are written, so it does not rely on the gate.
    """
    real, synthetic = _value_ids(plan, with_index_as_columns(made))
    entities, trials = plan.entities, min(made_entities, len(synthetic))
    people = entities.people
    if not entities.key or entities.are_public:
        people = [Key("", np.arange(entities.rows), "each row is one"), *people]
    return [_matches(real, synthetic, key, min(trials, key.entity.max() + 1)) for key in people]


def _matches(real: ValueIds, synthetic: ValueIds, key: Key, trials: int) -> Matches:
    entity, known = key.entity, real >= 0
    pairs = real[known], np.broadcast_to(entity[:, None], real.shape)[known]
    value_count, entity_count = real.max() + 1, entity.max() + 1
    owners = sparse.csr_array((np.ones(known.sum(), bool), pairs), (value_count, entity_count))
    holders, rows = owners.sum(1), np.bincount(real[known])
    if entity_count <= 2 * COMMON:  # Or else nearly every value would be rare.
        holders = np.where(key.is_concentrated(holders, rows), holders, rows)
    holders = np.r_[holders, 0]  # The last is for a value that no real row has.

    def matched_share(values: ValueIds, most_holders: int, entity_of_row: Codes | None) -> float:
        rows, columns = np.nonzero((holders[values] > 0) & (holders[values] <= most_holders))
        rare_values = sparse.csr_array(
            (np.ones(len(rows), int), (rows, values[rows, columns])), (len(values), value_count)
        )
        shared = (rare_values @ owners).tocoo()  # By row and entity.
        is_match = shared.data >= 2
        if entity_of_row is not None:
            is_match &= shared.col != entity_of_row[shared.row]
        return len(np.unique(shared.row[is_match])) / len(values)

    sampled = np.random.default_rng(0).permutation(len(real))[:_MOST_MATCHED]
    # A real row is one of the holders of its own values.
    by_chance = matched_share(real[sampled], COMMON, entity[sampled])
    margin = 3 * ((by_chance + 1 / trials) / trials) ** 0.5
    return Matches(matched_share(synthetic, COMMON - 1, None), by_chance, margin, key.name or None)


def membership_auc(
    members: Matrix, others: Matrix, reference: Matrix, made: Matrix, labelled: Labelled
) -> float:
    """The AUC of the better of two tests that tell training rows from other real ones.

    Both know only the synthetic rows and a reference of further real rows. One asks how much nearer
    a row is to the former than to the latter, and the other how synthetic it looks to a classifier.
    """
    from sklearn.metrics import roc_auc_score

    random = np.random.default_rng(0)
    members, others = (random.permutation(rows)[:_MOST_TESTED] for rows in (members, others))
    affordable = max(_MOST_COMPARISONS // (members.size + others.size), _MOST_FITTED)
    reference = random.permutation(reference)[:_MOST_FITTED]
    tested, reference, made = _ranked(
        [np.r_[members, others], reference, random.permutation(made)[:affordable]], labelled
    )
    nearness = _distances(tested, reference, labelled) / _distances(tested, made, labelled)
    is_member = np.arange(len(tested)) < len(members)
    tests = nearness, _looks_synthetic(tested, reference, made[: 2 * _MOST_FITTED])
    return max(float(roc_auc_score(is_member, scores)) for scores in tests)


def _value_ids(plan: Plan, made: Table) -> tuple[ValueIds, ValueIds]:
    """Ids for the real rows and some synthetic ones. Gaps, new values and a calendar have -1."""
    import pandas as pd

    real, synthetic, count = [], [], 0
    columns = zip(
        plan.release.columns, columns_of(plan.admitted.table), columns_of(made), strict=True
    )
    copied = plan.calendar.copied if plan.calendar else ()
    for released, *both in (each for each in columns if each[0].fate != Fate.EMPTIED):
        values, made_values = (_comparable(cells, released.fate == Fate.NUMBERS) for cells in both)
        codes, distinct = pd.factorize(values)
        made_codes = pd.Index(distinct).get_indexer(made_values[:_MOST_MATCHED])
        made_codes = np.where(released.name in copied, -1, made_codes)
        codes = np.where(released.name in copied, -1, codes)
        real.append(np.where(codes < 0, -1, codes + count).astype(np.int32))
        synthetic.append(np.where(made_codes < 0, -1, made_codes + count))
        count += len(distinct)
    return np.column_stack(real), np.column_stack(synthetic)


def _comparable(cells: Cells, as_numbers: bool) -> np.ndarray:
    if as_numbers:
        return cells.numbers
    words, indices = cells.words
    return np.array([None if w in cells.label_gap_words else w for w in words], object)[indices]


def _ranked(tables: list[Matrix], labelled: Labelled) -> list[Matrix]:
    """Numbers as their ranks from 0 to 3, with gaps a little below, and labels as they are."""
    import pandas as pd

    whole = np.vstack(tables)
    ranks = 3 * pd.DataFrame(whole).rank(pct=True).fillna(-0.3).to_numpy()
    values = np.where(labelled, np.nan_to_num(whole, nan=-1), ranks)
    return np.split(values, np.cumsum([len(table) for table in tables])[:-1])


def _distances(rows: Matrix, targets: Matrix, labelled: Labelled) -> Scores:
    """Each row's distance to the nearest target. Numbers add their difference, unlike labels 1."""
    from scipy.spatial.distance import cdist

    numbers, labels = targets[:, ~labelled].copy("C"), targets[:, labelled].T.astype(np.int32, "C")
    nearest = []
    for block in np.array_split(rows, 1 + len(rows) * len(targets) // _PAIRS_IN_CACHE):
        mismatches = np.zeros(
            (len(block), len(targets)), np.uint16
        )  # `cdist` counts these far slower.
        for of_block, of_targets in zip(block[:, labelled].T.astype(np.int32), labels, strict=True):
            mismatches += of_block[:, None] != of_targets
        nearest.append((cdist(block[:, ~labelled], numbers, "cityblock") + mismatches).min(1))
    return np.concatenate(nearest) + 1e-3


def _looks_synthetic(rows: Matrix, reference: Matrix, made: Matrix) -> Scores:
    from sklearn.ensemble import HistGradientBoostingClassifier
    from threadpoolctl import threadpool_limits

    trees = HistGradientBoostingClassifier(
        learning_rate=0.3, min_samples_leaf=5, early_stopping=False, random_state=0
    )
    with threadpool_limits(1):  # On a busy machine, its threads spend their time waiting.
        trees.fit(np.r_[made, reference], np.repeat([1, 0], [len(made), len(reference)]))
        return trees.decision_function(rows)
