"""Check that all tables end up on one clock."""

from collections.abc import Mapping

from gridbalance_studies.reading.log import Log
from gridbalance_studies.reading.options import Options
from gridbalance_studies.reading.tables import Table
from gridbalance_studies.reading.times import Clock


def check(clocks: Mapping[Table, Clock], options: Options, log: Log) -> None:
    """A table that names no zone is local. Each option on zones must bear on some table."""
    first, *others = clocks
    for other in others:
        one = clocks[first].zones
        two = clocks[other].zones
        only_one_is_utc = not options.timezone and {"UTC"} in (one, two)
        if not one & two and ((one and two) or only_one_is_utc):
            log.assume(
                "These files have different clocks. Give the local zone with `timezone`, which "
                "converts stamps in UTC or with offsets:",
                (
                    f"{table.name} is timed in {'/'.join(sorted(own)) or 'an unnamed zone'}"
                    for table, own in ((first, one), (other, two))
                ),
            )
    used = {name for clock in clocks.values() for name in clock.options_used}
    if options.utc and "utc" not in used:
        log.assume("`utc` does not apply: the stamps name another zone. Leave it out.")
    if options.timezone and "timezone" not in used:
        log.assume(
            "`timezone` has nothing to convert: the stamps have no offset and do not say UTC. If "
            "they are in UTC, add `utc=True`. If they are local already, leave `timezone` out."
        )
