import os
import shutil
import sqlite3
import tempfile
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import pandas as pd
import pytest

from cmjax.atomic import keeping_results, reserve, written_at
from cmjax.data import ReadOptions, table_from
from cmjax.data.database import Database, ForeignKey
from cmjax.data.formats.databases import (
    holds_tables,
    read_database,
    require_writable,
    write_database,
)
from cmjax.data.formats.sqlite import opening
from cmjax.data.schema.inference import infer
from cmjax.errors import CmjaxError, CmjaxWarning

ODD = '''
CREATE TABLE "a ""b""" (
    id INTEGER PRIMARY KEY AUTOINCREMENT, "select" TEXT, n NUMERIC CHECK (n < 9)
);
CREATE TABLE c (x INTEGER REFERENCES "A ""B""", y TEXT, PRIMARY KEY (y, x)) WITHOUT ROWID;
INSERT INTO "a ""b""" VALUES (1, '007', 1.5), (9007199254740993, 'NA', 2), (3, NULL, NULL);
INSERT INTO c VALUES (1, 'é'), (3, '=1+1');
'''


def application(path):
    """A connection with a collation and functions of its own."""
    file = sqlite3.connect(path, isolation_level=None)
    file.create_collation(
        "LOCALIZED", lambda a, b: (a.lower() > b.lower()) - (a.lower() < b.lower())
    )
    file.create_collation("BACKWARDS", lambda a, b: (a < b) - (a > b))
    file.create_function("shout", 1, str.upper, deterministic=True)
    file.create_function("regexp", 2, lambda *_: True, deterministic=True)
    return closing(file)


def made(path, script):
    with application(path) as file:
        file.executescript(f"PRAGMA synchronous = OFF; {script}")
    return path


def rows_of(path, query):
    with application(path) as file:
        return file.execute(query).fetchall()


def with_rows(database, **columns_by_table):
    frames = {name: pd.DataFrame(each, dtype=object) for name, each in columns_by_table.items()}
    return replace(database, tables={**database.tables, **as_tables(frames)})


def as_tables(frames):
    return {name: table_from(pd.DataFrame(each)) for name, each in frames.items()}


def dump(path):
    with closing(sqlite3.connect(path)) as file:
        return list(file.iterdump())


def test_a_database_is_written_back_as_it_was(tmp_path):
    path = made(tmp_path / "what? #1.data", ODD)
    assert holds_tables(path)
    database = read_database(path, None)
    assert list(map(str, database.foreign_keys)) == ['c.x=a "b".id']
    assert database.unique == {'a "b"': [("id",)], "c": [("y", "x")]}
    write_database(database, tmp_path / "copy.data")
    assert dump(tmp_path / "copy.data") == dump(path)


def test_a_row_that_a_constraint_refuses_takes_its_children_along(tmp_path):
    database = read_database(made(tmp_path / "a.db", ODD), None)
    rows = pd.DataFrame({"id": [1, 2, 3], "select": "x", "n": [50, 1, 2]})
    database = replace(database, tables={**database.tables, 'a "b"': table_from(rows)})
    with pytest.warns(CmjaxWarning) as caught:
        assert write_database(database, tmp_path / "b.db") == {'a "b"': 2, "c": 1}
    assert "1 row of the 3" in str(caught[0].message)
    assert "CHECK constraint failed: n < 9" in str(caught[0].message)
    tables = read_database(tmp_path / "b.db", None).tables
    assert tables['a "b"'].frame.id.tolist() == [2, 3]
    assert tables["c"].frame.x.tolist() == [3]


def test_the_index_of_a_virtual_table_is_not_copied(tmp_path):
    search = "CREATE VIRTUAL TABLE s USING fts5(body); INSERT INTO s VALUES ('zqxmarker');"
    with pytest.warns(CmjaxWarning, match="left empty: 's'"):
        database = read_database(made(tmp_path / "a.db", ODD + search), None)
    write_database(database, tmp_path / "b.db")
    assert b"zqxmarker" in (tmp_path / "a.db").read_bytes()
    assert b"zqxmarker" not in (tmp_path / "b.db").read_bytes()


@pytest.mark.parametrize("is_left", [True, False])
def test_no_row_comes_back_from_the_journal_of_a_file_that_is_replaced(tmp_path, is_left):
    database, out = read_database(made(tmp_path / "a.db", ODD), None), tmp_path / "b.db"
    with closing(sqlite3.connect(tmp_path / "crashed.db")) as file:
        file.executescript(
            "PRAGMA journal_mode = WAL; CREATE TABLE old (x); INSERT INTO old VALUES (1)"
        )
        for ending in ("", "-wal", "-shm")[not is_left :]:
            shutil.copy(tmp_path / f"crashed.db{ending}", f"{out}{ending}")
    write_database(database, out)
    assert [path.name for path in tmp_path.glob("b.db*")] == ["b.db"]
    with closing(sqlite3.connect(out)) as file:
        assert file.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    assert list(read_database(out, None).tables) == ['a "b"', "c"]


@pytest.mark.parametrize(
    "use", ["PRAGMA journal_mode = WAL; SELECT * FROM c", "BEGIN; DELETE FROM c"]
)
def test_a_file_that_is_in_use_is_not_replaced(tmp_path, use):
    database, out = read_database(made(tmp_path / "a.db", ODD), None), made(tmp_path / "b.db", ODD)
    with closing(sqlite3.connect(out)) as file:
        file.executescript(use)
        with pytest.raises(CmjaxError, match="Another program has"):
            write_database(database, out)
        assert file.execute('SELECT count(*) FROM "a ""b"""').fetchone() == (3,)


def test_a_damaged_or_empty_source_is_named(tmp_path):
    path = made(tmp_path / "a.db", ODD)
    whole = path.read_bytes()
    for content in (whole[:200], whole.replace(b"CREATE TABLE c", b"CREATE \xffABLE c")):
        path.write_bytes(content)
        with pytest.raises(CmjaxError, match="damaged"):
            read_database(path, None)
    path.write_bytes(whole.replace(b"n NUMERIC CHECK (n", b"\xe9 NUMERIC CHECK (\xe9"))
    with pytest.raises(CmjaxError, match="no such column"):
        read_database(path, None)
    with pytest.raises(CmjaxError, match="holds no table with rows"):
        read_database(tmp_path, None)


def test_a_value_that_an_index_cannot_take_costs_only_its_row(tmp_path):
    script = "CREATE TABLE t (j); CREATE INDEX i ON t (json_type(j)); INSERT INTO t VALUES ('{}')"
    database = read_database(made(tmp_path / "a.db", script), None)
    with pytest.warns(CmjaxWarning, match="malformed JSON"):
        write_database(with_rows(database, t={"j": ["[]", "j 1", "{}"]}), tmp_path / "b.db")
    assert rows_of(tmp_path / "b.db", "SELECT j FROM t") == [("[]",), ("{}",)]


@pytest.mark.parametrize(
    ("parents", "message"),
    [
        ([9, 9, 1], r"2 rows of the 3 in p had to be left out \(CHECK constraint failed"),
        ([9, 1, 1], r"3 rows of the 4 in c .* parents were left out, starting in p: CHECK"),
    ],
)
def test_nothing_is_written_if_a_table_loses_most_of_its_rows(tmp_path, parents, message):
    script = """
    CREATE TABLE p (id INTEGER PRIMARY KEY, n CHECK (n < 9)); INSERT INTO p VALUES (1, 1);
    CREATE TABLE c (p REFERENCES p); INSERT INTO c VALUES (1), (1), (1), (3);
    """
    database = read_database(made(tmp_path / "a.db", script), None)
    database = with_rows(database, p={"id": [1, 2, 3], "n": parents})
    with pytest.raises(CmjaxError, match=message):
        write_database(database, tmp_path / "new" / "b.db")
    assert os.listdir(tmp_path) == ["a.db"]


@pytest.mark.filterwarnings("ignore:.*had to be left out")
def test_just_the_rows_that_depend_on_a_refused_one_go_with_it(tmp_path):
    # The key of p repeats, holds a NULL and ignores case. p and c refer to each other.
    script = """
    CREATE TABLE p (a COLLATE NOCASE, b, ok CHECK (ok), best REFERENCES c);
    CREATE TABLE c (
        id INTEGER PRIMARY KEY, a, b, boss REFERENCES c, FOREIGN KEY (a, b) REFERENCES p (a, b)
    );
    CREATE TABLE undeclared ("c ");
    INSERT INTO p VALUES ('x', 1, 1, 1), ('x', 1, 1, NULL), (NULL, 2, 1, NULL), ('y', 2, 1, NULL),
        ('z', 3, 1, 7);
    INSERT INTO c VALUES (1, 'X', 1, 1), (2, 'y', NULL, 1), (3, NULL, NULL, 2), (4, 'x', 1, NULL),
        (5, 'y', 2, NULL), (6, 'x', 1, 5), (7, 'x', 1, 6), (8, 'z', 3, NULL);
    INSERT INTO undeclared VALUES (1), (NULL), (8);
    """
    database = read_database(made(tmp_path / "a.db", script), None)
    database = with_rows(database, p=database.tables["p"].frame.assign(ok=[1, 1, 1, 0, 1]))
    found = ForeignKey("undeclared", ("c",), "c", ("id",))
    database = replace(database, foreign_keys=[*database.foreign_keys, found])
    assert write_database(database, out := tmp_path / "b.db") == {"p": 3, "c": 4, "undeclared": 2}
    assert rows_of(out, "SELECT id FROM c") == [(1,), (2,), (3,), (4,)]
    assert rows_of(out, "SELECT a FROM p") == [("x",), ("x",), (None,)]


def test_the_real_orphans_of_a_copied_table_stay(tmp_path):
    script = """
    CREATE TABLE tree (id INTEGER PRIMARY KEY, up REFERENCES tree);
    INSERT INTO tree VALUES (1, 0), (2, 1);
    """
    path = made(tmp_path / "a.db", script)
    with pytest.warns(CmjaxWarning, match="Some rows of tree name no row of tree"):
        write_database(read_database(path, None), tmp_path / "b.db")
    assert dump(tmp_path / "b.db") == dump(path)


def test_keys_are_declared_for_files_only_where_sqlite_can_keep_them(tmp_path):
    frames = {
        "p": {"a": ["x", "x", None, None], "b": [1, 2, 3, 3], "c": [1, 2, 2**64 - 1, 4]},
        "c": {"id": [1, 2], "boss": [None, 1], "a": ["x", None], "b": [2, 7]},
    }
    keys = [
        ForeignKey("c", ("a", "b"), "p", ("a", "b")),
        ForeignKey("c", ("a",), "p", ("a",)),
        ForeignKey("c", ("boss",), "c", ("id",)),
    ]
    database = Database(as_tables(frames), "files", keys)
    assert write_database(database, out := tmp_path / "b.db") == {"p": 4, "c": 2}
    assert rows_of(out, "PRAGMA foreign_key_check") == []
    assert set(read_database(out, None).foreign_keys) == {keys[0], keys[2]}
    assert [int(each) for (each,) in rows_of(out, "SELECT c FROM p")] == frames["p"]["c"]


NOTES = """
CREATE TABLE notes (id INTEGER PRIMARY KEY, body TEXT, edits DEFAULT 0);
{}
INSERT INTO notes (id, body) VALUES (1, 'zqxmarker one'), (2, 'zqxmarker two');
"""
NEW_NOTES = {"id": [5, 7, 8], "body": ["red fox", "red hen", "owl"], "edits": 0}
FORGET = "INSERT INTO s (s, rowid, body) VALUES ('delete', old.id, old.body)"


@pytest.mark.parametrize(
    ("module", "deletion"),
    [
        ("fts5(body, content = 'notes', content_rowid = id)", FORGET),
        ("FTS4(/* content=x, */ content=[notes], body)", "DELETE FROM s WHERE docid = old.id"),
        ("fts5(body, content = '')", FORGET),
        ("fts5(body)", "DELETE FROM s WHERE rowid = old.id"),
        ("fts3(body)", "DELETE FROM s WHERE rowid = old.id"),
    ],
)
def test_a_full_text_index_finds_the_new_rows(tmp_path, module, deletion):
    search = f"""
    CREATE VIRTUAL TABLE s USING {module};
    CREATE TABLE s_saved (query); INSERT INTO s_saved VALUES ('red');
    CREATE TRIGGER "on insert" AFTER INSERT ON "Notes" WHEN new.body != 'begin' BEGIN
        UPDATE notes SET edits = edits + 1; -- It's not replayed; nor is this.
        INSERT INTO [s] (rowid, body) VALUES (new.rowid, new.body || substr(';', 2));
    END;
    CREATE TRIGGER gone BEFORE DELETE ON notes BEGIN {deletion}; END;
    """
    database = read_database(made(tmp_path / "a.db", NOTES.format(search)), None)
    assert list(database.tables) == ["notes", "s_saved"]
    write_database(with_rows(database, notes=NEW_NOTES), out := tmp_path / "b.db")
    assert b"zqxmarker" not in out.read_bytes()
    assert rows_of(out, "SELECT rowid FROM s WHERE s MATCH 'red'") == [(5,), (7,)]
    assert rows_of(out, "SELECT sum(edits) FROM notes") == [(0,)]
    made(out, "DELETE FROM notes WHERE id = 5; INSERT INTO s (s) VALUES ('integrity-check')")
    assert rows_of(out, "SELECT rowid FROM s WHERE s MATCH 'red'") == [(7,)]


def test_a_table_follows_its_triggers_only_if_the_real_one_does(tmp_path):
    sides = """
    CREATE TABLE note_text (id INTEGER PRIMARY KEY, body);
    CREATE TABLE log (id); INSERT INTO log VALUES (99);
    CREATE VIRTUAL TABLE s USING fts4(content="note_text");
    CREATE TRIGGER copy AFTER INSERT ON notes BEGIN
        INSERT INTO note_text VALUES (new.id, new.body); INSERT INTO log VALUES (new.id);
    END;
    """
    database = read_database(made(tmp_path / "a.db", NOTES.format(sides)), None)
    database = with_rows(database, notes=NEW_NOTES, log={"id": [42]})
    sizes = write_database(database, out := tmp_path / "b.db")
    assert sizes == {"notes": 3, "note_text": 3, "log": 1}
    assert rows_of(out, "SELECT * FROM note_text") == rows_of(out, "SELECT id, body FROM notes")
    assert rows_of(out, "SELECT rowid FROM s WHERE s MATCH 'owl'") == [(8,)]


def test_a_virtual_table_of_an_unknown_module_is_left_out_with_its_parts(tmp_path):
    vectors = """
    CREATE TABLE v_chunks (text); INSERT INTO v_chunks VALUES ('zqxmarker');
    PRAGMA writable_schema = ON;
    INSERT INTO sqlite_master VALUES ('table', 'v', 'v', 0, 'CREATE VIRTUAL TABLE v USING vec0(x)');
    CREATE TRIGGER keep AFTER DELETE ON notes BEGIN DELETE FROM v WHERE rowid = old.id; END;
    """
    with pytest.warns(CmjaxWarning, match="parts of v, and left out: 'v_chunks'"):
        database = read_database(made(tmp_path / "a.db", NOTES.format(vectors)), None)
    with pytest.warns(CmjaxWarning, match=r"v \(it needs the module vec0\), keep \(it uses v\)"):
        write_database(database, out := tmp_path / "b.db")
    assert rows_of(made(out, "DELETE FROM notes"), "SELECT name FROM sqlite_master") == [("notes",)]


def test_collations_and_functions_of_the_application_need_not_be_known(tmp_path):
    script = """
    CREATE TABLE a (name TEXT COLLATE LOCALIZED PRIMARY KEY, n) WITHOUT ROWID;
    CREATE TABLE b (
        name TEXT CHECK (name REGEXP '^[a-z]'), loud AS (shout(name)) NOT NULL, n CHECK (n < 9)
    );
    CREATE INDEX by_loud ON b (loud);
    CREATE INDEX by_shout ON a (shout(name));
    CREATE INDEX reversed ON b (name COLLATE BACKWARDS);
    CREATE VIEW shouts AS SELECT shout(name) FROM a;
    CREATE TRIGGER louder AFTER UPDATE ON a BEGIN SELECT shout(new.name); END;
    INSERT INTO a VALUES ('b', 1), ('C', 2), ('A', 3);
    INSERT INTO b VALUES ('x', 1), ('y', 2);
    """
    database = read_database(made(tmp_path / "a.db", script), None)
    require_writable(database, out := tmp_path / "b.db")
    with pytest.warns(CmjaxWarning) as caught:
        assert write_database(database, out) == {"a": 3, "b": 2}
    collations, functions, left_out = (str(each.message) for each in caught)
    assert "'LOCALIZED', 'BACKWARDS'" in collations
    assert all(name in functions.lower() for name in ("regexp", "shout"))
    assert all(name in left_out for name in ("by_loud", "by_shout"))
    assert rows_of(out, "SELECT * FROM shouts") == [("A",), ("B",), ("C",)]
    assert rows_of(out, "SELECT loud FROM b") == [("X",), ("Y",)]
    assert rows_of(made(out, "REINDEX"), "PRAGMA integrity_check") == [("ok",)]


def test_a_schema_that_cannot_be_made_is_refused_before_any_work(tmp_path):
    database = Database(as_tables({"sqlite_stat": {"x": [1]}}), "files")
    with pytest.raises(CmjaxError, match="reserved for internal use"):
        require_writable(database, tmp_path / "b.db")


@pytest.mark.skipif(sqlite3.sqlite_version_info < (3, 37), reason="STRICT came with SQLite 3.37.")
def test_settings_counters_strict_types_and_long_integers_are_kept(tmp_path):
    script = """
    PRAGMA encoding = 'UTF-16be'; PRAGMA page_size = 1024; PRAGMA auto_vacuum = 2;
    CREATE TABLE t (id INTEGER PRIMARY KEY AUTOINCREMENT, mixed ANY, n INT, word TEXT) STRICT;
    INSERT INTO t VALUES (1, 9007199254740993, NULL, 'é'), (2, 0.5, 9007199254740993, '𝄞'),
        (3, NULL, 1, '007'), (900, 0, 0, '');
    DELETE FROM t WHERE id = 900;
    """
    path, out = made(tmp_path / "a.db", script), tmp_path / "b.db"
    database = read_database(path, None)
    write_database(database, out)
    for query in ("SELECT * FROM t", "PRAGMA encoding", "PRAGMA page_size", "PRAGMA auto_vacuum"):
        assert rows_of(out, query) == rows_of(path, query)
    assert rows_of(out, "SELECT * FROM sqlite_sequence") == [("t", 3)]
    write_database(database, tmp_path / "files")
    assert (tmp_path / "files/t.csv").read_text("utf-8").count("9007199254740993") == 2


def test_long_integers_among_fractions_stay_apart_as_labels(tmp_path):
    script = f"CREATE TABLE t (key); INSERT INTO t VALUES (0.5), ({2**53}), ({2**53 + 1})"
    table = read_database(made(tmp_path / "a.db", script), None).tables["t"]
    (column,) = infer([table], ReadOptions(categorical=("key",))).columns
    assert column.labels == ("0.5", str(2**53), str(2**53 + 1))


@contextmanager
def read_only(folder):
    """Root may write anywhere, so it reads as another user."""
    for path in folder.iterdir():
        path.chmod(0o444)
    folder.chmod(0o555)
    if is_root := os.geteuid() == 0:
        os.seteuid(65534)
    try:
        with pytest.raises(PermissionError):
            (folder / "new").touch()
        yield
    finally:
        if is_root:
            os.seteuid(0)
        folder.chmod(0o755)


@pytest.mark.skipif(os.name != "posix", reason="It needs the permissions of POSIX.")
@pytest.mark.parametrize(
    ("journal", "endings"),
    [("WAL", []), ("WAL", ["-wal"]), ("WAL", ["-wal", "-shm"]), ("DELETE", ["-journal"])],
)
def test_reading_finds_the_committed_rows_and_writes_nothing(tmp_path, journal, endings):
    with tempfile.TemporaryDirectory() as name, application(tmp_path / "a.db") as file:
        file.executescript(f"""
            PRAGMA journal_mode = {journal}; CREATE TABLE t (x); PRAGMA wal_checkpoint;
            INSERT INTO t VALUES (1), (2); PRAGMA cache_size = 1;
        """)
        unfinished = "BEGIN; UPDATE t SET x = 0; INSERT INTO t VALUES (zeroblob(200000))"
        file.executescript(unfinished if endings else "PRAGMA wal_checkpoint")
        for ending in ("", *endings):  # As a crash or a backup leaves them.
            shutil.copy(tmp_path / f"a.db{ending}", name)
        path, files = Path(name, "a.db"), sorted(os.listdir(name))
        assert read_database(path, None).tables["t"].frame.x.tolist() == [1, 2]
        assert sorted(os.listdir(name)) == files
        assert path.read_bytes() == (tmp_path / "a.db").read_bytes()
        with read_only(path.parent):
            assert read_database(path, None).tables["t"].frame.x.tolist() == [1, 2]


def test_a_change_during_a_read_without_locks_is_noticed(tmp_path):
    path = made(tmp_path / "a.db", f"PRAGMA journal_mode = WAL; {ODD}")
    with pytest.raises(CmjaxError, match="while it was read"), opening.reading(path):
        made(path, "CREATE TABLE more (x)")


@pytest.mark.skipif(os.name != "posix", reason="Only there can a file have such a name.")
@pytest.mark.parametrize("name", [r"\\server\share\a%20 #é.db", r"\\?\UNC\host\s\a", r"C:\a.db"])
def test_sqlite_gets_a_windows_path_letter_for_letter(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    made(name, "CREATE TABLE t (x)")
    with closing(opening.connect(opening.uri_of(PureWindowsPath(name), "mode=ro"))) as file:
        assert file.execute("SELECT name FROM sqlite_master").fetchall() == [("t",)]


def test_a_file_that_is_locked_or_too_new_is_not_called_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "_LOCK_SECONDS", 0)
    path = made(tmp_path / "a.db", "CREATE TABLE t (x)")
    with application(path) as file:
        file.execute("BEGIN EXCLUSIVE")
        with pytest.raises(CmjaxError, match="Another program has locked"):
            read_database(path, None)
    made(path, "PRAGMA writable_schema = ON; UPDATE sqlite_master SET sql = sql || ' FUTURISTIC'")
    with pytest.raises(CmjaxError, match="damaged"):
        read_database(path, None)
    content = path.read_bytes()
    path.write_bytes(content[:96] + (3_999_001).to_bytes(4) + content[100:])
    with pytest.raises(CmjaxError, match=r"written by SQLite 3\.999\.1.*too old.*FUTURISTIC"):
        read_database(path, None)


def test_a_database_that_appears_meanwhile_keeps_its_journal(tmp_path):
    database, out = read_database(made(tmp_path / "a.db", ODD), None), tmp_path / "b.db"

    def command():
        with keeping_results():
            reserve(out, may_replace=False)
            out.write_text("theirs")
            Path(f"{out}-wal").write_text("their rows")
            write_database(database, out)
            assert dump(written_at(out)) == dump(tmp_path / "a.db")

    with pytest.raises(CmjaxError, match="appeared"):
        command()
    assert [each.read_text() for each in sorted(tmp_path.glob("b.db*"))] == ["theirs", "their rows"]


def test_a_folder_keeps_all_its_old_tables_if_one_cannot_be_written(tmp_path):
    tables = as_tables({"customers": {"id": [1]}, "orders": {"note": ["text"]}})
    database = Database(tables, "files", file_names={"orders": "orders.npy"})
    (tmp_path / "customers.csv").write_text("old")
    with pytest.raises(CmjaxError):
        write_database(database, tmp_path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
