"""PostgreSQL, MariaDB, MySQL and SQLite, read through SQLAlchemy Core."""
