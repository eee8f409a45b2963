import pytest

from additive.io.encodings import decode, decode_names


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
        ("utf-8", "Flûte,ピアノ"),
    ],
)
def test_names_in_a_code_page(page, text):
    assert decode(f"partial,source\n1,{text}\n".encode(page)) == f"partial,source\n1,{text}\n"
    assert decode_names(text.encode(page).split(b",")) == text.split(",")


def test_one_stray_byte_spoils_only_itself():
    assert decode("Flûte,Скрипка,20".encode() + b"\xb0") == "Flûte,Скрипка,20°"


def test_each_name_may_have_its_own_encoding():
    assert decode_names(["Flûte".encode(), "Скрипка".encode("cp1251")]) == ["Flûte", "Скрипка"]
