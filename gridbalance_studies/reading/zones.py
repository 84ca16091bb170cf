"""Check that all tables end up on one clock."""

from collections.abc import Mapping

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_studies.reading.options import Options
from gridbalance_studies.reading.tables import Table
from gridbalance_studies.reading.times import Clock


def check_options_apply(clocks: Mapping[Table, Clock], options: Options) -> None:
    """Each option on zones must bear on some table."""
    used = {name for clock in clocks.values() for name in clock.options_used}
    if options.utc and "utc" not in used:
        raise GridBalanceError("`utc` does not apply: the stamps name another zone. Leave it out.")
    if options.timezone and "timezone" not in used:
        raise GridBalanceError(
            "`timezone` has nothing to convert: the stamps have no offset and do not say UTC. If "
            "they are in UTC, add `utc=True`. If they are local already, leave `timezone` out."
        )


def check_same_zone(clocks: Mapping[Table, Clock], options: Options) -> None:
    """A table that names no zone is taken to be local, and so differs from one in UTC."""
    first, *others = clocks
    for other in others:
        one = clocks[first].zones
        two = clocks[other].zones
        only_one_is_utc = not options.timezone and {"UTC"} in (one, two)
        if not one & two and ((one and two) or only_one_is_utc):
            raise GridBalanceError(
                f"{first.name} is timed in {'/'.join(sorted(one)) or 'an unnamed zone'} and "
                f"{other.name} in {'/'.join(sorted(two)) or 'an unnamed zone'}. Give the local "
                "zone with `timezone`, which converts stamps in UTC or with offsets."
            )
