"""Real databases, each as a function that makes a table of Arrow rows and runs a query on it."""

import json
import os
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing, contextmanager, suppress
from glob import glob

import duckdb
import psycopg
import pyarrow as pa
import pytest
from pyspark.sql.pandas.types import from_arrow_schema

from tests.processes import free_port, running, wait_until

_POSTGRES_TYPES = {
    "double": "float8",
    "float": "float4",
    "int64": "bigint",
    "string": "text",
    "bool": "boolean",
    "date32[day]": "date",
    "timestamp[us]": "timestamp",
    "decimal128(10, 2)": "numeric(10, 2)",
    "list<item: double>": "float8[]",
}


def quoted(name, mark='"'):
    return mark + name.replace(mark, 2 * mark) + mark


def records(table):
    return list(zip(*(column.to_pylist() for column in table.columns), strict=True))


def frame_of(spark, table):
    return spark.createDataFrame(records(table), from_arrow_schema(table.schema))


def on_spark(spark, name, table, query):
    frame_of(spark, table).createOrReplaceTempView(quoted(name, "`"))
    try:
        found = spark.sql(query)
        return found.columns, found.collect()
    finally:
        spark.catalog.dropTempView(quoted(name, "`"))


def on_duckdb(name, table, query):
    with duckdb.connect() as database:
        database.register("given", table)
        database.execute(f"CREATE TABLE {quoted(name)} AS SELECT * FROM given")
        return _result(database.execute(query))


def on_sqlite(name, table, query):
    def plain(cell):
        if isinstance(cell, list):
            return json.dumps(cell)
        return cell if isinstance(cell, int | float | str | None) else str(cell)

    with closing(sqlite3.connect(":memory:")) as database:
        database.execute(
            f"CREATE TABLE {quoted(name)} ({', '.join(map(quoted, table.column_names))})"
        )
        marks = ", ".join("?" * table.num_columns)
        rows = (list(map(plain, row)) for row in records(table))
        database.executemany(f"INSERT INTO {quoted(name)} VALUES ({marks})", rows)
        return _result(database.execute(query))


def on_postgres(connection, name, table, query):
    columns = (f"{quoted(one.name)} {_POSTGRES_TYPES[str(one.type)]}" for one in table.schema)
    with connection.transaction(force_rollback=True), connection.cursor() as cursor:
        cursor.execute(f"CREATE TABLE {quoted(name)} ({', '.join(columns)})")
        with cursor.copy(f"COPY {quoted(name)} FROM STDIN") as copy:
            for row in records(table):
                copy.write_row(row)
        return _result(cursor.execute(query))


def _result(cursor):
    return [column[0] for column in cursor.description], cursor.fetchall()


@contextmanager
def postgres_server():
    """Gives a connection to a new one on loopback."""
    path = os.pathsep.join([os.environ["PATH"], *glob("/usr/lib/postgresql/*/bin")])
    if (initdb := shutil.which("initdb", path=path)) is None:
        pytest.skip("No PostgreSQL on the PATH.")
    port, connections = free_port(), []

    def connect():
        with suppress(psycopg.OperationalError):
            connections.append(psycopg.connect(host="127.0.0.1", port=port, user="postgres"))
        return connections

    with tempfile.TemporaryDirectory() as home:
        options = {"cwd": home, "stdout": subprocess.DEVNULL}
        if os.geteuid() == 0:
            # PostgreSQL refuses to run as root.
            shutil.chown(home, "nobody")
            options["user"] = "nobody"
        setup = [
            "--no-sync",
            "--auth=trust",
            "--username=postgres",
            "--encoding=UTF8",
            "--no-locale",
        ]
        subprocess.run([initdb, *setup, home], check=True, **options)
        server = os.path.join(os.path.dirname(os.path.realpath(initdb)), "postgres")
        command = [server, "-D", home, "-k", home, "-h", "127.0.0.1", "-p", port, "-F"]
        with running(command, **options, stderr=subprocess.DEVNULL) as process:
            wait_until(connect, 60)
            with connections[0] as connection:
                yield connection
            # So that it frees its shared memory.
            process.terminate()
            process.wait(60)


def table_of(frame):
    return pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
