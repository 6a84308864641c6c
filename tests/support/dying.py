"""The `fairrmab` command, killed as soon as a statement holds the text in KILL_AFTER."""

import os
import signal

import sqlalchemy as sa

from fairrmab import cli


@sa.event.listens_for(sa.Engine, "after_cursor_execute")
def die(connection, cursor, statement, *rest):
    if os.environ["KILL_AFTER"] in statement:
        os.kill(os.getpid(), signal.SIGKILL)


cli.main()
