import json
from typing import Any

import click

from spstay.cli import options


@click.command("reprocess")
@click.argument("lake")
@click.argument("table")
@click.option("--full", is_flag=True, help="Rebuild the table, whatever has changed.")
@click.option("--dry-run", is_flag=True, help="Say what would be done, and change nothing.")
@click.option("--vacuum-hours", type=click.IntRange(0), help="Then delete files that have been out of use so long.")
@options.together(options.method, options.params, options.reading, options.config)
def command(lake: str, table: str, params: dict[str, Any], **settings: Any) -> None:
    """Bring the Delta table TABLE up to date with the fixes in the folder LAKE. Prints the run's record as JSON."""
    from spstay.detection import prepare
    from spstay.lake import reprocess

    prepare(settings["method"], params)
    record = reprocess(lake, table, **settings, **params)
    files = "{new_files:,} new, {rewritten_files:,} rewritten and {deleted_files:,} deleted files".format(**record)
    click.echo(
        f"{files}. {'Would do' if settings['dry_run'] else 'Done'}: {record['action']} ({record['reason']}).", err=True
    )
    click.echo(json.dumps(record))
