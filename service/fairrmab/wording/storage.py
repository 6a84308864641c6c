"""About the database: its address, its schema, its failures and its backup."""

from fairrmab.wording.words import Wording, plain

_URLS = "Use sqlite:///path/to/file.db or postgresql://user:password@host/database."

WORDINGS: dict[str, Wording] = {
    "database_url_unreadable": Wording(f"The database URL cannot be read. {_URLS}"),
    "postgres_url_unreadable": Wording(
        "The database URL cannot be read. Use postgresql://user:password@host:port,host:port/database."
    ),
    "database_unsupported": Wording(f"The database {{name!r}} is not supported. {_URLS}"),
    "database_in_memory": Wording(f"A database in memory would lose every decision. {_URLS}"),
    "database_without_wal": Wording(f"The database cannot keep a write-ahead log. {_URLS}"),
    "database_encoding": Wording(
        "The database's encoding is {encoding}, which cannot hold every name. Create one with ENCODING 'UTF8'."
    ),
    "name_beyond_encoding": plain(
        "id: the database's encoding cannot hold this name. Use plain letters, or a UTF8 database.",
    ),
    "local_client_closed": Wording("This client has been closed. Call `fairrmab.local()` for a new one."),
    "local_client_across_fork": Wording(
        "This client was made before the process forked, and its service stayed in the parent. "
        "Call `fairrmab.local()` in the child."
    ),
    "sqlite_open_across_fork": Wording(
        "This SQLite file was open when the process forked, and SQLite's locks do not survive that. "
        'Close that client before the fork, or start the processes with the method "spawn".'
    ),
    "database_unopenable": Wording("The database cannot be opened: {cause}. Check --database-url."),
    "migration_blocked": Wording(
        "The database cannot be upgraded while a view of yours uses its tables: {cause}. Nothing was changed. "
        "Drop that view, run `fairrmab migrate`, and create the view again."
    ),
    "no_room_for_a_workbook": plain(
        "The service has no room in its temporary folder to make a workbook. Ask for CSV, or try again later."
    ),
    "schema_newer": Wording(
        "The database has schema {found}, which is newer than this fairrmab knows ({known}). "
        "Upgrade fairrmab, or restore a backup from before the upgrade."
    ),
    "record_newer": Wording("A record has format {found}, and this fairrmab reads up to {known}. Upgrade fairrmab."),
    "record_cut_short": Wording("A stored record is cut short. Restore the database from a backup."),
    "database_unreachable": Wording("The database is unreachable, busy or full. Repeat the request shortly."),
    "database_held": Wording("Another process holds the database. Repeat the request shortly."),
    "database_file_read_only": Wording(
        "The database file or its folder is read only. Give the service the right to write to both."
    ),
    "database_read_only": Wording(
        "The database takes no writes: it is a standby, or is read only. Point the service at the primary."
    ),
    "database_grant_missing": Wording(
        "The database user lacks a grant. It needs SELECT, INSERT, UPDATE and DELETE on the fairrmab_ tables, "
        "and USAGE on their sequences."
    ),
    "database_table_missing": Wording(
        "The database lacks a fairrmab_ table, or the user may not see its schema. Run `fairrmab migrate`."
    ),
    "database_disk_full": Wording("The database's disk is full. Repeat the request once there is room."),
    "backup_of_postgres": Wording("This copies a SQLite database. For PostgreSQL, use pg_dump."),
    "backup_source_missing": Wording("There is no database at {path}. Check --database-url."),
    "backup_onto_itself": Wording("{path} is the database itself. Name another file."),
    "backup_target_exists": Wording("{path} exists. Name another file, or pass --overwrite."),
    "backup_failed": Wording("The backup failed: {cause}."),
}
