"""The words by which a label says what a column holds. Only whole words count."""

import re
import unicodedata

ROLES = ("load", "wind", "solar")


def words(label: str) -> str:
    """A label in lower case, with underscores and camel case turned to spaces."""
    plain = unicodedata.normalize("NFKC", label)
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_", " ", plain).lower()


def any_of(whole_words: str, anywhere: str = "(?!)") -> re.Pattern[str]:
    """A pattern of whole words. Signs, and scripts without spaces, are matched `anywhere`."""
    return re.compile(rf"(?<![a-zà-ÿ])(?:{whole_words})(?![a-zà-ÿ])|{anywhere}")


_PREFIX = "(?:total|actual|system|gross|onshore|offshore)?"
NAMES = {
    "load": any_of(
        rf"{_PREFIX}(?:loads?|demand[ae]?)(?:mwh?)?|consumption|consumo|consommation|carga"
        r"|(?:netz|gesamt)?last(?! (?:updated?|year|week|modified))|(?:strom|gesamt|end)?verbrauch",
        "需要|負荷|负荷|負載|수요|부하",
    ),
    "wind": any_of(
        rf"{_PREFIX}wind(?:power|energie|energy|kraft|gen|generation|farms?|output|mwh?|o(?:n|ff)shore)?"
        r"|wnd|[eé][oó]li(?:en|enne|ca|co)",
        "風力|风电|风力|풍력",
    ),
    "solar": any_of(
        rf"{_PREFIX}solar(?:e|pv|power|energie|gen|generation|output|mwh?)?|solaire|pv|sun"
        r"|(?:ph|f)otovolta\w+",
        "太陽光|太陽能|太阳能|光伏|태양광",
    ),
}
FORECAST = any_of(
    r"\w*forecast\w*|fcst|fc|\w*prognos\w*|predict\w*|pr[eé]vis\w*|day.?ahead|da|intraday"
    r"|schedul\w+|planned|expected",
    "予測|予想|预测|예측",
)
MARKETS = any_of(r"day.?ahead|da|intraday")
TERMS_OF_USE = any_of(r"licen[cs]\w*|lizenz\w*|copyright|terms of use|cc.by|attribution", "©")
ACTUAL = any_of(r"actuals?|realis\w+|observed|measured|metered", "実績|实际|실적")
CAPACITY = any_of(r"install\w*|\w*capacit\w+|kapazit\w+|nameplate", "%|容量|용량")
WEATHER = any_of(r"speed|m/s|km/h|mph|direction|gusts?|irradian\w+|radiation|w/m2?|angle|zenith")
NOT_POWER = any_of(
    r"percent\w*|pct|share|factor|profile|changes?|delta|ramps?|ramping|errors?|prices?|costs?"
    r"|curtail\w*|availab\w+|potential|residual\w*"
    r"|net ?(?:load|demand)|base ?load|pump\w*|storage|shed\w*|response|reductions?|reduced|cuts?"
    r"|relief|interrupt\w+|unserved|not served|loss|losses|lost|deficit|shortage"
    r"|max|min|maximum|minimum|peak|flag",
    f"{CAPACITY.pattern}|{WEATHER.pattern}|抑制|制御",
)
OTHER_QUANTITIES = any_of(
    r"temp\w*|humid\w*|pressure|dew\w*|cloud\w*|rain\w*|precip\w*|snow\w*|[dg][hn]i|[hc]dd|degrees?"
    r"|celsius|fahrenheit|kelvin|freq\w*|hz|volt\w*|kv|mvar\w*|inertia|tonnes?|tons?|lat|lon\w*"
    r"|latitude|rows?|number|no|nr|count|epoch|unix|\w*stamp|\w*date|time|weeks?|weekday|holiday"
    r"|version|revision|quality|status",
    "°",
)
CURTAILED = any_of(r"curtail\w*|abgeregelt\w*|abregelung", "抑制|制御")
SUPPLY = any_of(r"generation|gen|production|output|supply|renewables?|erzeugung|energy")
# The name of a long table's column that says which series each row belongs to.
SERIES = any_of(
    r"fuels?|fueltype|series|type|variable|technology|category|parameter|metric|indicator|measure"
)
_GENERIC = any_of(
    r"[kmg]wh?|(?:kilo|mega|giga)watt\w*|hours?|values?|wert|total|system|sum|all|power|output"
    r"|generation|gen|production|quantity|amount|aggregated|average|avg|mean|electricity|gross|from|of|in"
    r"|o(?:n|ff).?shore"
)


_OF_TOTALS = frozenset(
    [
        "net",
        "netto",
        "renewable",
        "renewables",
        "res",
        "vre",
        "energy",
        "supply",
        "erzeugung",
        "valid",
        "fuel",
        "fuels",
        "sources",
        "adjusted",
        "imputed",
    ]
)


def names_a_total(label: str) -> bool:
    """Whether a label names all generation, or all that is renewable."""
    return bool(SUPPLY.search(words(label))) and qualifiers(label) <= _OF_TOTALS


def roles_in(label: str) -> list[str]:
    """Which of load, wind and solar a label names."""
    return [role for role, pattern in NAMES.items() if pattern.search(words(label))]


def qualifiers(label: str) -> frozenset[str]:
    """A label's words beyond those that any such column might have, such as a region's name."""
    text = words(label)
    for pattern in (*NAMES.values(), ACTUAL, _GENERIC):
        text = pattern.sub(" ", text)
    return frozenset(re.findall(r"\w+", text))
