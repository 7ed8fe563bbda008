"""Whether a copy of the Chinook database, made with no flags, serves its reports.

python -m benchmarks.stand_in
"""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from benchmarks import records
from benchmarks.commands import CMJAX, timed

LABEL = "related/stand_in.chinook"
QUERIES = {
    "Customers": "SELECT count(*) FROM Customer",
    "Invoice lines": "SELECT count(*) FROM InvoiceLine",
    "Tracks in playlists": "SELECT count(*) FROM PlaylistTrack",
    "Genres in use": "SELECT count(DISTINCT GenreId) FROM Track",
    "Customers in the USA": "SELECT count(*) FROM Customer WHERE Country = 'USA'",
    "Invoices billed to their customer's country, in %": """
        SELECT 100 * avg(BillingCountry IS Country)
        FROM Invoice JOIN Customer USING (CustomerId)""",
    "Totals that are the sum of their lines, in %": """
        SELECT 100 * avg(abs(Total - amount) < 0.005) FROM Invoice JOIN (
            SELECT InvoiceId, sum(UnitPrice * Quantity) AS amount FROM InvoiceLine GROUP BY 1
        ) USING (InvoiceId)""",
    "Levels of employees": """
        WITH RECURSIVE below (id, level) AS (
            SELECT EmployeeId, 1 FROM Employee WHERE ReportsTo ISNULL
            UNION SELECT EmployeeId, level + 1 FROM Employee JOIN below ON ReportsTo = id
        ) SELECT max(level) FROM below""",
    "Keys that name no row": "SELECT count(*) FROM pragma_foreign_key_check",
}


def main() -> None:
    real = Path(os.environ["CMJAX_DATA_DIR"]) / "related/chinook.sqlite"
    made = Path("runs/related/chinook.sqlite")
    cost = timed((*CMJAX, "synthesize", real, "--out", made, "--overwrite"))
    records.write(LABEL, cost | {"real": answers(real), "synthetic": answers(made)})
    print(records.read(LABEL))


def answers(path: Path) -> dict[str, float]:
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as file:
        return {name: file.execute(sql).fetchone()[0] for name, sql in QUERIES.items()}


if __name__ == "__main__":
    main()
