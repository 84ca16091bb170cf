"""The words by which a label names a fuel, storage, trade or a price."""

import re

from gridbalance_studies.reading.vocabulary import any_of, words

STORAGE = any_of(
    r"pump\w*|pompage|bombeo|batter\w+|bess|storage|speicher|ps|bat",
    "揚水|蓄電|储能|양수",
)
# The first that matches counts, so that "coal (brown)" is lignite and "coal-derived gas" no coal.
FUELS = {
    "storage": STORAGE,
    "other": any_of(r"others?|oth|sonstige|autres?|otr[ao]s|waste|geotherm\w+|derived", "地熱"),
    "biomass": any_of(
        r"bio(?:mass[ae]?|gas|energy|energie|énergies)|wood|bio\W+gas|gas\W+bio|landfill",
        "バイオマス",
    ),
    "lignite": any_of(
        r"lignit[eo]|braunkohle|peat|(?:brown|braun)\W*(?:coal|kohle)|(?:coal|kohle)\W*(?:brown|braun)"
    ),
    "coal": any_of(r"coal|col|(?:stein)?kohle|charbon|carbón|carvão", "石炭|煤|석탄"),
    "gas": any_of(r"gas|gaz|erdgas|l?ng|[co]cgt|combined cycle|ciclo combinado", "燃气"),
    "oil": any_of(r"oil|petroleum|(?:mineral)?öl|fioul|diesel", "石油"),
    "nuclear": any_of(r"nucl[eé]\w+|nuc|kern(?:energie|kraft)", "原子力|核电|원자력"),
    "hydro": any_of(r"hydro|hydro(?:power|electric)|h[yi]dr[aá]uli\w+|\w*wasser\w*|wat", "水力"),
}
_DRAW = any_of(
    r"(?P<draw>charg(?:e|es|ing)|pumps?|pumping|pompage|bombeo|consumption|\w*verbrauch|laden|draws?"
    r"|withdrawals?)|discharg\w+|output|generation|generating|production|\w*erzeugung|entladen"
    r"|releas\w+|injections?"
)
CONSUMED = any_of(r"consumption|verbrauch")
NOT_A_FLOW = any_of(
    r"co2e?|tco2e?|ghg|carbon|emissions?|intensity|level|soc|state of charge|stored|outages?"
)

_WAY_OF_TRADE = any_of(r"(?:netto|net)?(ex|im)port\w*")
TRADE = any_of(
    r"(?:netto|net)?(?:ex|im)port\w*|interchange|exchanges?|[ée]changes?|interconnect\w+|saldo"
)
WHOLE = any_of(r"net|netto\w*|total|saldo")

PRICE = any_of(r"prices?|\w*preise?|prix|pre[cç]i?o|prezzo|lb?mp|spp|rrp|smp|mcp", "価格|电价")
NOT_THE_PRICE = any_of(
    r"co2|carbon|eua|congestion|loss|losses|reserves?|imbalance|regulation|\w*forecast\w*|volume"
)
_SIGNS = {"€": "EUR", "£": "GBP", "$": "USD", "円": "JPY", "euro": "EUR"}
CODES = "eur|usd|gbp|chf|dkk|nok|sek|pln|czk|huf|ron|aud|nzd|cad|brl|mxn|inr|jpy|krw|cny|zar"
CODES += "|bgn|isk|uah|rub|sgd|twd|clp|ils|myr|thb|rmb"
_CURRENCY = any_of(f"{CODES}|euro", "[€£$円]")
PER_ENERGY = re.compile(r"(?:/|per) ?([km])wh")
ENERGY = re.compile(r"(?<![a-z])([km])wh")
# Hundredths of a currency, just before the unit of energy. Elsewhere a "c" may name a zone.
CENTS = re.compile(
    rf"(?:(?<![a-z])(?:ct|(?:euro ?)?cents?|c|p|pence|øre|öre)|¢) ?"
    rf"(?:[€$]|{CODES})?[ /]*(?:per )?kwh"
)
# What is counted in with a fuel, or left out of it, as in "hydro and pumped storage".
_WITH_STORAGE = re.compile(
    r" (?:and|&|\+|incl\w*\.?|excl\w*\.?|with|without) .*(?:storage|pump\w*)"
)


def fuel_in(label: str) -> str | None:
    """The fuel that a label names."""
    for text in _WITH_STORAGE.sub(" ", words(label)), words(label):
        if fuel := next((fuel for fuel, pattern in FUELS.items() if pattern.search(text)), None):
            return fuel
    return None


def _stated(text: str, ways: list[int]) -> int:
    """Of a label such as "+ charge, - discharge": the last way that it names, times its sign."""
    minus = r"[-\u2212]" if "+" in text else r"[-\u2212](?= ?=)"
    signs = re.findall(rf"\+|\bpos(?:itive?)?\b|({minus}|\bneg(?:ative?)?\b)", text)
    return ways[-1] * (-1 if signs[-1] else 1) if signs and ways else 0


def _draws(label: str) -> list[int]:
    return [1 if found["draw"] else -1 for found in _DRAW.finditer(words(label))]


def stated_draw(label: str) -> int:
    """1 if a label says that charging is positive, -1 if that output is, and else 0."""
    return _stated(words(label), _draws(label))


def named_draw(label: str) -> int:
    """1 if a label speaks only of charging, -1 if only of output, and else 0."""
    without_heading = re.sub(r"^generation\b", "", words(label))  # it may begin every name
    return sum(set(_draws(without_heading) or _draws(label)))


def trade_sign(label: str) -> int:
    """1 if a label says that exports are positive, -1 if that imports are, and else 0."""
    ways = [1 if way == "ex" else -1 for way in _WAY_OF_TRADE.findall(words(label))]
    return _stated(words(label), ways) or sum(set(ways))


def currency_in(label: str) -> str | None:
    """The code of the currency that a label names. A code counts before a sign, as in "AUD $"."""
    found = sorted(_CURRENCY.findall(words(label)), key=len, reverse=True)
    if not found:
        return None
    return _SIGNS.get(found[0], found[0].upper())


def is_price(label: str) -> bool:
    """Whether a label names a price of any kind, in words or by its unit."""
    text = words(label)
    return bool(PRICE.search(text) or (currency_in(label) and PER_ENERGY.search(text)))
