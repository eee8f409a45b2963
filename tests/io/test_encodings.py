import random

import pytest

from additive import AdditiveWarning
from additive.errors import warnings_to
from additive.io.encodings import decode, decode_strings

WESTERN = (
    "Flûte Flöte Große Violão Violões Cañón Træblæser Strøg Stråkar Première Città Hautbois-d’amour Chœur "
    "Beyoncé «Écho» 20°C 5µs cm³ Nº1 £5 ©2001 Björk Maçã Voix—aiguë Þórður FLÛTE ¿Qué? à Pièce Bêta Più Ääni "
)


def read(names, page):
    warnings = []
    with warnings_to(warnings.append):
        return decode_strings([name.encode(page) for name in names]), warnings


@pytest.mark.filterwarnings("ignore::additive.AdditiveWarning")
@pytest.mark.parametrize(
    ("page", "text"),
    [
        ("cp1252", "Flûte"),
        ("cp1252", "Große Flöte,Violão"),
        ("cp932", "ピアノ"),
        ("cp932", "第一バイオリン,尺八"),
        ("gbk", "小提琴,大提琴"),
        ("gbk", "钢琴,二胡,人声"),
        ("cp950", "小提琴,鋼琴,長笛"),
        ("cp949", "바이올린"),
        ("cp949", "피아노,첼로"),
        ("cp1251", "Скрипка"),
        ("koi8_r", "Скрипка,Виолончель"),
        ("cp866", "Скрипка,Флейта"),
        ("cp949", "기타"),
        ("cp949", "보컬"),
        ("cp1250", "Dvořák"),
        ("cp1250", "Smyčce"),
        ("cp1250", "Ütő,Hegedű"),
        ("cp1250", "Trąbka"),
        ("cp1251", "СКРИПКА"),
        ("cp1253", "Βιολί,Κιθάρα"),
        ("utf-8", "Flûte,ピアノ"),
    ],
)
def test_names_in_a_code_page(page, text):
    assert decode(f"partial,source\n1,{text}\n".encode(page)) == f"partial,source\n1,{text}\n"
    assert decode_strings(text.encode(page).split(b",")) == text.split(",")


def test_one_stray_byte_spoils_only_itself():
    assert decode("Flûte,Скрипка,20".encode() + b"\xb0") == "Flûte,Скрипка,20°"


def test_each_name_may_have_its_own_encoding():
    assert decode_strings(["Flûte".encode(), "Скрипка".encode("cp1251")]) == ["Flûte", "Скрипка"]


def test_western_names_get_no_warning():
    rng, words = random.Random(0), WESTERN.split()
    for names in [[name] for name in words] + [rng.sample(words, rng.randint(2, 8)) for _ in range(50)]:
        assert read(names, "cp1252") == (names, [])


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp949", "바이올린 비올라 첼로 피아노 플루트 클라리넷 트럼펫 드럼 베이스 노래 가야금 해금 대금 북 시계"),
        ("gbk", "长笛 钢琴 二胡 古筝 人声 鼓 贝斯 吉他"),
        ("cp1250", "Vioară Hegedű Kürtő Smyčce Gęśle Žesťové"),
        ("cp1251", "Альт БАС Хор Гобой"),
        ("koi8_r", "альт бас хор"),
    ],
)
def test_a_lone_name_is_right_or_doubted(page, names):
    for name in names.split():
        found, warnings = read([name], page)
        assert found == [name] or warnings


def test_a_doubt_gives_both_readings():
    with pytest.warns(AdditiveWarning, match=r"ambiguous.*'기타' \(cp949\) may be '扁鸥' \(gbk\).*UTF-8"):
        decode("기타".encode("cp949"))


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp949", "바이올린 비올라 피아노 플루트 트럼펫"),
        ("cp1251", "Скрипка Виолончель Флейта"),
        ("cp932", "ピアノ"),
        ("cp1250", "Trąbka Głos"),
    ],
)
def test_enough_text_leaves_no_doubt(page, names):
    assert read(names.split(), page) == (names.split(), [])


def test_any_utf_8_is_kept_and_any_bytes_are_read():
    rng = random.Random(0)
    for _ in range(300):
        text = "".join(chr(rng.randrange(rng.choice([0x80, 0x500, 0xD800]))) for _ in range(rng.randrange(12)))
        assert read([text], "utf-8") == ([text], [])
        decode(rng.randbytes(rng.randrange(200)), quiet=True).encode()
