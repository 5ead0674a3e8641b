"""The `evenhand` command."""


def main() -> None:
    # Imported late: child processes import this module again, and need none of it.
    from evenhand.cli.commands import run

    run()
