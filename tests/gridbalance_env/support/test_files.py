import pytest

from gridbalance_env import GridBalanceError
from gridbalance_env.support.files import decode_text

ROWS = "".join(f"2021-01-04 {hour:02}:00;{70_000 + 37 * hour},5\n" for hour in range(24)) * 20
WESTERN = ["Preis (€/MWh)", "price £/MWh", "Größe – Küste", "Produção eólica", "générées", "på °C"]
UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        *(("cp1252", header) for header in WESTERN),
        *((encoding, header) for encoding in UNICODE for header in ("load", "€;風力", 70 * "─")),
        ("cp932", "DATE,TIME,需要,風力"),
        ("euc_jp", "時刻;需要実績(MW);風力(MW)"),
        ("cp1251", "Время;Потребление;Ветер"),
    ],
)
def test_a_tables_few_words_are_decoded_rightly(encoding, header):
    text = f"{header}\n{ROWS}"
    assert decode_text(text.replace("\n", "\r\n").encode(encoding), "a.csv") == text


def test_a_currency_in_every_cell_is_kept():
    text = "Zeit;Last;Preis\n" + ROWS.replace("\n", ";9,1 €\n")
    assert decode_text(text.encode("cp1252"), "a.csv") == text


def test_a_stated_encoding_is_used():
    assert decode_text("Źródła".encode("cp1250"), "a.csv", "cp1250") == "Źródła"
    with pytest.raises(GridBalanceError, match="Cannot read a.csv: 'utf-8'"):
        decode_text("Źródła".encode("cp1250"), "a.csv", "utf-8")


def test_a_binary_file_is_refused():
    with pytest.raises(GridBalanceError, match="a.csv.*UTF-8"):
        decode_text(bytes(range(256)) * 9, "a.csv")
