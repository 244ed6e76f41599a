import pytest

from kmpp_spark import DataError
from kmpp_spark.tables.files.encodings import decode
from kmpp_spark.tables.files.samples import Sample
from tests.tables.test_plans import plan_for, write
from tests.tables.test_text_tables import read as read_numbers

CITIES = {
    "cp1251": "Москва Петербург Новосибирск Казань Самара",
    "cp1252": "Málaga Córdoba León Cádiz Logroño",
    "cp1253": "Αθήνα Θεσσαλονίκη Πάτρα Ηράκλειο Λάρισα",
    "cp1254": "İstanbul Eskişehir Muğla Şanlıurfa Diyarbakır",
    "cp1255": "ירושלים חיפה אשדוד נתניה רחובות",
    "cp1256": "القاهرة الرياض بغداد دمشق بيروت",
    "cp1257": "Klaipėda Šiauliai Panevėžys Marijampolė Kėdainiai",
    "koi8-r": "Москва Петербург Новосибирск Казань Самара",
    "cp932": "東京都 大阪府 さいたま市 横浜市 名古屋市",
    "cp949": "서울 부산 인천 대구 광주",
    "euc_jp": "東京都 大阪府 さいたま市 横浜市 つくば市",
    "gb18030": "北京市 上海市 广州市 深圳市 重庆市",
}


def table_of(cities):
    return "city,x\n" + "".join(f"{city},{n}.5\n" for n, city in enumerate(cities.split()))


def decoded(content, encoding=None):
    return decode(Sample(content, is_whole=True), encoding, "t")


@pytest.mark.parametrize("page", CITIES)
def test_a_code_page_is_guessed_and_said_and_spark_knows_it(read, tmp_path, page):
    path = write(tmp_path, {"t.csv": table_of(CITIES[page]).encode(page)})
    assert "--read-option encoding=" in plan_for(path).notes[0]
    assert [row["city"] for row in read(path)[1]] == CITIES[page].split()


@pytest.mark.parametrize("page", ["cp1251", "cp1252", "cp932"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_unicode_is_no_guess(page, encoding):
    found = decoded(table_of(CITIES[page]).encode(encoding))
    assert (found.text, found.notes) == (table_of(CITIES[page]), [])


@pytest.mark.parametrize("amount", ["£{}", "¥{}", "{} €", "{}\u00a0€", "{}\u00a0"])
@pytest.mark.parametrize("city", ["Oslo", "Málaga", "Zürich"])
def test_the_signs_of_amounts_survive_the_guess(amount, city):
    content = "city;x\n" + "".join(f"{city};{amount.format(n)}\n" for n in range(30))
    assert read_numbers(content.encode("cp1252"))[1] == {"x": list(range(30))}


def test_letters_far_down_a_file_decide():
    content = table_of("Oslo " * 9000 + CITIES["cp1251"])
    assert decoded(content.encode("cp1251")).text == content


@pytest.mark.parametrize("content", ["x\x01y\n1\x012\n", "x\n1\n\x1a", "x\n1\n" + "\0" * 30])
def test_control_signs_leave_text_text(content):
    assert decoded(content.encode()).encoding == "utf-8"


def test_a_sample_that_ends_within_its_first_letter_is_utf8():
    assert decode(Sample("x\n1\né".encode()[:-1], is_whole=False), None, "t").encoding == "utf-8"


def test_the_option_outranks_a_guess_but_no_mark():
    content = table_of("Łódź Gdańsk Wrocław")
    for encoding in ("cp1250", "utf-8-sig", "utf-16"):
        found = decoded(content.encode(encoding), "cp1250")
        assert (found.text, found.notes) == (content, [])


def test_the_option_reads_what_is_not_taken_for_text(tmp_path):
    path = write(tmp_path, {"t.csv": b"GIF89a,x\n1,2\n"})
    with pytest.raises(DataError, match=r"not text.*encoding=NAME"):
        plan_for(path)
    assert plan_for(path, encoding="utf-8").format == "csv"


def test_files_with_one_header_get_one_guess(tmp_path):
    texts = {"a.csv": table_of(CITIES["cp1252"]), "b.csv": table_of("Klaipëda Ðiauliai Panevëþys")}
    files = {name: text.replace("x", "coût").encode("cp1252") for name, text in texts.items()}
    assert decoded(files["a.csv"]).encoding != decoded(files["b.csv"]).encoding
    assert len(plan_for(write(tmp_path, files)).text_groups) == 1
