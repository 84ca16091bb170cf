"""The sign of money in what one command prints and draws. Keys say "usd" whatever it is."""

from contextvars import ContextVar

_SIGNS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥"}
_sign = ContextVar("sign", default="$")


def use(currency: str | None) -> None:
    """Set it for the rest of the command. None stands for dollars."""
    code = currency or "USD"
    _sign.set(_SIGNS.get(code, f"{code} "))


def sign() -> str:
    """What goes before a sum."""
    return _sign.get()


def a_day() -> str:
    """A table's heading."""
    return f"{sign().strip()} a day"
