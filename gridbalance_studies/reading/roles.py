"""Find and read the load, the wind and the solar, and look over the columns that are left."""

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_studies.reading import columns, long_tables, signs, vocabulary
from gridbalance_studies.reading.cleaning import Log
from gridbalance_studies.reading.long_tables import Column
from gridbalance_studies.reading.options import Options
from gridbalance_studies.reading.quantities import units_in
from gridbalance_studies.reading.values import Reader, Reading

Readings = dict[Column, Reading]
_LEAST_SOLAR_COVER = 0.8  # of the load's span; solar that was not asked for must not cut it more


class Roles:
    """Finds and reads the columns of each role.

    Attributes:
        numeric: every column of numbers in the files.
    """

    def __init__(self, reader: Reader, options: Options, log: Log) -> None:
        self._reader = reader
        self._options = options
        self._log = log
        asked = [text for texts in options.columns.values() for text in texts]
        self.numeric = [
            column
            for table, clock in reader.clocks.items()
            for column in long_tables.columns_of(table, clock, asked, options.sum_over)
        ]
        self._found: dict[str, Readings] = {}
        for table, clock in reader.clocks.items():
            texts = set(long_tables.label_columns(table, clock))
            for name in texts.intersection(
                long_tables.column_called(table, each) for each in asked
            ):
                if not any(column.name == name for column in self.numeric):
                    raise GridBalanceError(
                        f"The column '{name}' in {table.name} was named, but its cells are not "
                        f"plain numbers, as in {max(table.text(name), key=len)[:40]!r}. Write them "
                        "as in -1234.5."
                    )

    def read(self) -> dict[str, Readings]:
        """The readings of the load, and of the wind, the solar or both."""
        self._found["load"] = self._role("load", self._log)
        try:
            self._found["wind"] = self._role("wind", self._log)
        except columns.NoColumnError:
            if self._options.units["wind"] or not self._add_solar():
                raise
            self._log.warnings.append("No wind was found, so the grid has solar alone.")
        else:
            self._add_solar()
        self._look_for_unnamed_solar()
        return self._found

    def _role(self, role: str, log: Log, fallback_unit: str | None = None) -> Readings:
        if asked := self._options.columns[role]:
            chosen = columns.named(role, self.numeric, asked)
        else:
            chosen = columns.choose(
                role, self.numeric, self._reader.rough, list(self._found.get("load", ()))
            )
            chosen = [*chosen, *self._curtailed_parts(role, chosen, log)]
        for other, taken in self._found.items():
            if both := set(chosen) & set(taken):
                raise GridBalanceError(
                    f"The column {both.pop()} cannot be both {other} and {role}. Name each as "
                    "file:column."
                )
        for column in filter(columns.is_forecast, chosen):
            log.warnings.append(f"The {role} column {column} looks like a forecast.")
        if role != "load" and not self._options.units[role]:
            self._check_for_shares(role, chosen, log)
        return {column: self._reader.read(role, column, log, fallback_unit) for column in chosen}

    def _curtailed_parts(self, role: str, chosen: list[Column], log: Log) -> list[Column]:
        """The model does its own curtailing, so it needs all that was on offer."""
        if role == "load":
            return []
        regions = {vocabulary.qualifiers(column.name) for column in chosen}
        parts = []
        for column in self.numeric:
            bare, count = vocabulary.CURTAILED.subn(" ", vocabulary.words(column.name))
            if not count or role not in vocabulary.roles_in(bare):
                continue
            is_alike = (
                vocabulary.roles_in(bare) == [role] and vocabulary.qualifiers(bare) in regions
            )
            is_in_tables = {column.table} <= {used.table for used in chosen}
            is_whole = self._reader.rough(column).notna().mean() > 0.95
            if is_alike and is_in_tables and is_whole and columns.is_power(column, bare):
                parts.append(column)
                outcome = "is added to it, to give all that was on offer"
            else:
                outcome = "is left out, so the output may be curtailed already"
            log.warnings.append(
                f"{column} is curtailed {role}, and {outcome}. To choose yourself, name each "
                f"column to add up with `{role}_columns`."
            )
        return parts

    def _check_for_shares(self, role: str, chosen: list[Column], log: Log) -> None:
        load_column = next(iter(self._found["load"]))
        load = self._reader.rough(load_column)
        for column in chosen:
            if not signs.looks_like_shares(self._reader.rough(column), load):
                continue
            doubt = f"{column} stays between 0 and 1, as a share of capacity does."
            if not units_in(column.name):
                raise GridBalanceError(
                    f"{doubt} Multiply it by the capacity; or, if it is power, give its unit with "
                    f"`{role}_unit`."
                )
            log.warnings.append(f"{doubt} It is read as the power that its name says.")

    def _look_for_unnamed_solar(self) -> None:
        """No list of names is complete, but solar always has the same shape."""
        if not self._options.solar or self._options.columns["solar"]:
            return
        used = {column for readings in self._found.values() for column in readings}
        unused = [column for column in self.numeric if column not in used]
        for column in {column.name: column for column in unused}.values():
            if vocabulary.roles_in(column.name) or not columns.is_power(column):
                continue
            if signs.looks_like_solar(self._reader.rough(column)):
                self._log.warnings.append(
                    f"{column} is left out, though it looks like solar: it is zero every night and "
                    "peaks at noon. Name every column of solar with `solar_columns`, or give "
                    "`solar=False`."
                )

    def _add_solar(self) -> bool:
        """Solar that nobody asked for never stops the reading. Returns whether there is any."""
        options = self._options
        log = Log([])
        if not options.solar:
            return False
        asked = bool(options.columns["solar"] or options.units["solar"])
        try:
            found = self._role("solar", log, options.units["wind"])
            if not asked:
                self._check_solar(found)
        except GridBalanceError as error:
            if asked or (
                "wind" not in self._found and not isinstance(error, columns.NoColumnError)
            ):
                raise
            if not isinstance(error, columns.NoColumnError):
                self._log.warnings.append(
                    f"Solar is left out; `solar=False` says that it may be. {error}"
                )
            return False
        if not any((reading.gw > 0).any() for reading in found.values()):
            self._log.notes.append(
                f"solar: {next(iter(found))} is never above zero, and is left out"
            )
            return False
        self._log.notes += log.notes
        self._log.warnings += log.warnings
        self._found["solar"] = found
        return True

    def _check_solar(self, found: Readings) -> None:
        def days(readings: Readings) -> set:
            start = self._options.start
            end = self._options.end
            every = {
                d
                for reading in readings.values()
                for d in reading.gw.dropna().index.normalize().unique()
            }
            return {d for d in every if (start is None or d >= start) and (end is None or d <= end)}

        others = set.intersection(*map(days, self._found.values()))
        if len(days(found) & others) < _LEAST_SOLAR_COVER * len(others):
            raise GridBalanceError(
                f"{next(iter(found))} covers only {len(days(found) & others)} of the {len(others)} "
                "days. Name it with `solar_columns` to keep just those."
            )
