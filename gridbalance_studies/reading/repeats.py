"""Tell the parts of a quantity, which are added up, from the same quantity written again."""

import itertools
import re
from collections.abc import Mapping

import pandas as pd

from gridbalance_studies.reading import plant_words
from gridbalance_studies.reading.values import is_sum
from gridbalance_studies.reading.vocabulary import words

_SPARSE = 0.5  # of the rows that its fuller twin has


def without_repeats(parts: Mapping[str, pd.Series]) -> dict[str, pd.Series]:
    """Columns by name, less any second version of one, and less the parts of any total."""
    kept = dict(parts)
    for first, second in itertools.combinations(parts, 2):
        if first in kept and second in kept and _are_versions(first, second, parts):
            del kept[min(second, first, key=lambda name: parts[name].count())]
    if len(kept) > 2:
        largest = max(kept, key=lambda name: kept[name].abs().mean())
        if is_sum(kept[largest], sum(gw for name, gw in kept.items() if name != largest)):
            return {largest: kept[largest]}
    return kept


def _are_versions(first: str, second: str, parts: Mapping[str, pd.Series]) -> bool:
    """Alike values are not enough, since twin reactors have them. The names must agree too."""
    one, other = parts[first], parts[second]
    if one.std() > 0 and (one - other).abs().max() < 1e-9:
        return True  # no two plants vary exactly alike
    own, theirs = (set(re.findall(r"\w+", words(name))) for name in (first, second))
    if own <= theirs or theirs <= own:  # such as "Coal" and "Coal (Imputed)"
        fewer, more = sorted([one.count(), other.count()])
        return fewer < _SPARSE * more or is_sum(one, other)
    is_total = any(plant_words.WHOLE.fullmatch(word) for word in own ^ theirs)
    return is_total and is_sum(one, other)
