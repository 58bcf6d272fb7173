"""PostgreSQL and MariaDB on loopback, and SQLite, each with an account that aa logs in to."""

import os
import shutil
import signal
import sqlite3
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pg8000
import pymysql

from tests.support.tools import Daemon, eventually, free_port, missing, run, tool

PASSWORD = "test password é'"
KINDS = ["postgresql", "mariadb", "sqlite"]


class Sqlite:
    placeholder = "?"

    def __init__(self, folder):
        self.file = folder / "test.db"

    def settings(self, _lab):
        return f'url = "sqlite:///{self.file}"\n'

    def connect(self):
        return sqlite3.connect(self.file)

    def execute(self, statement, *rows):
        with closing(self.connect()) as connection:
            cursor = connection.cursor()
            if rows:
                cursor.executemany(statement.replace("?", self.placeholder), rows)
            else:
                cursor.execute(statement)
            connection.commit()

    def table(self, name, columns, *rows):
        self.execute(f"DROP TABLE IF EXISTS {name}")
        self.execute(f"CREATE TABLE {name} ({columns})")
        if rows:
            self.execute(f"INSERT INTO {name} VALUES ({', '.join('?' * len(rows[0]))})", *rows)

    def start(self):
        if self.file.with_suffix(".away").exists():
            self.file.with_suffix(".away").rename(self.file)

    def stop(self):
        self.file.rename(self.file.with_suffix(".away"))


class Server(Sqlite):
    placeholder = "%s"

    def settings(self, lab):
        lab.write("keys/sql-password", PASSWORD).chmod(0o600)
        url = f"{self.scheme}://reader@127.0.0.1:{self.port}/aa"
        return f'url = "{url}"\npassword_file = "keys/sql-password"\n'

    def start(self):
        self.daemon.start()
        eventually(self._answers)

    def _answers(self):
        try:
            self.connect().close()
        except (pg8000.Error, pymysql.Error):
            return False
        return True


class Postgres(Server):
    scheme = "postgresql"

    def __init__(self, folder):
        found = sorted(Path("/usr/lib/postgresql").glob("*/bin")) or missing("postgresql")
        self.port, data = free_port(), folder / "data"
        # It refuses to run as root.
        user = {"user": "postgres"} if os.geteuid() == 0 else {}
        if user:
            shutil.chown(folder, "postgres")
        run(found[-1] / "initdb", "-NU", "admin", "-E", "UTF8", data, cwd=folder, **user)
        access = "host all admin 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n"
        (data / "pg_hba.conf").write_text(access)
        command = [
            found[-1] / "postgres",
            "-FD",
            data,
            "-p",
            self.port,
            "-h",
            "127.0.0.1",
            "-k",
            "",
        ]
        self.daemon = Daemon(command, self.port, folder / "log", cwd=folder, **user)
        self.database = "postgres"
        self.start()
        self.execute("CREATE DATABASE aa")
        self.database = "aa"
        quoted = PASSWORD.replace("'", "''")
        self.execute(f"CREATE USER reader PASSWORD '{quoted}'")
        self.execute("GRANT pg_read_all_data, pg_write_all_data TO reader")

    def connect(self):
        connection = pg8000.connect("admin", "127.0.0.1", self.database, self.port)
        connection.autocommit = True
        return connection

    def stop(self):
        self.daemon.process.send_signal(signal.SIGINT)  # SIGTERM would wait for the clients.
        self.daemon.process.wait(20)


class Mariadb(Server):
    scheme = "mariadb"

    def __init__(self, folder):
        self.port, self.database = free_port(), None
        own = ["--no-defaults", f"--datadir={folder / 'data'}", "--innodb-log-file-size=4M"]
        own += ["--user=root"] if os.geteuid() == 0 else []
        run(tool("mariadb-install-db"), *own, "--auth-root-authentication-method=normal")
        where = [f"--port={self.port}", "--bind-address=127.0.0.1", f"--socket={folder}/socket"]
        self.daemon = Daemon([tool("mariadbd"), *own, *where], self.port, folder / "log")
        self.start()
        self.execute("CREATE DATABASE aa CHARACTER SET utf8mb4")
        self.database = "aa"
        self.execute("GRANT ALL ON aa.* TO reader@localhost IDENTIFIED BY ?", (PASSWORD,))

    def connect(self):
        return pymysql.connect(
            host="127.0.0.1", port=self.port, user="root", database=self.database, ssl_disabled=True
        )

    def stop(self):
        self.daemon.stop()


@contextmanager
def running(kind):
    with tempfile.TemporaryDirectory() as folder:
        database = {"postgresql": Postgres, "mariadb": Mariadb, "sqlite": Sqlite}[kind](
            Path(folder)
        )
        try:
            yield database
        finally:
            if kind != "sqlite":
                database.stop()
