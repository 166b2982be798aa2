"""DuckDB's side of `bench/run tpch`: after each change, it runs every query again.

The one argument is the job as JSON, and the outcome is printed as JSON. bench/src/tpch/mod.rs has both shapes.
"""

import json
import re
import sys
import time
from pathlib import Path

import duckdb

KEYS = {"orders": "o_orderkey", "lineitem": "l_orderkey, l_linenumber"}


def load(database: duckdb.DuckDBPyConnection, table: str, path: Path) -> None:
    database.execute(
        f"INSERT INTO {table} FROM read_csv(?, delim = '|', header = false, quote = '', all_varchar = true)",
        [str(path)],
    )


def change(database: duckdb.DuckDBPyConnection, folder: Path, number: int) -> None:
    for table, key in KEYS.items():
        database.execute(f"CREATE OR REPLACE TEMPORARY TABLE gone AS FROM {table} LIMIT 0")
        load(database, "gone", folder / f"{number}-delete-{table}.tbl")
        database.execute(f"DELETE FROM {table} WHERE ({key}) IN (SELECT {key} FROM gone)")
        load(database, table, folder / f"{number}-insert-{table}.tbl")


def main() -> None:
    job = json.loads(sys.argv[1])
    folder = Path(job["folder"])
    database = duckdb.connect(config={"threads": job["threads"], "autoinstall_known_extensions": False})
    database.execute("SET enable_progress_bar = false")
    # Indexes would slow its loading, and no query would use them.
    database.execute(re.sub(r",\s*PRIMARY KEY \(.*?\)| PRIMARY KEY", "", job["schema"]))

    started = time.perf_counter()
    for (table,) in database.execute("SHOW TABLES").fetchall():
        load(database, table, folder / f"{table}.tbl")
    load_seconds = time.perf_counter() - started

    rounds = []
    for number in range(job["changes"]):
        change(database, folder, number)
        started = time.perf_counter()
        results = [database.execute(query).fetchall() for _, query in job["queries"]]
        seconds = time.perf_counter() - started
        views = [[[None if value is None else str(value) for value in row] for row in rows] for rows in results]
        rounds.append({"seconds": seconds, "views": views})
    peak_bytes = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) << 10
    print(json.dumps({"load_seconds": load_seconds, "peak_bytes": peak_bytes, "rounds": rounds}))


if __name__ == "__main__":
    main()
