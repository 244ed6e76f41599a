"""One small table, in the forms in which people save it."""

import bz2
import gzip
import json

NAMES = ["code", "city", "width", "price"]
ROWS = [
    ["007", "Zürich", 1.5, 1200.25],
    ["010", "Besançon", 2.25, 1300.5],
    ["123", "New York", -10.5, 9800.0],
    ["456", "Oslo", -12.0, 9900.75],
]
NUMBERS = [row[2:] for row in ROWS]


def text(delimiter=",", number=str, cell=str, end="\n", header=NAMES, before=lambda n: []):
    rows = [[*before(n), *map(cell, row[:2]), *map(number, row[2:])] for n, row in enumerate(ROWS)]
    lines = [list(map(cell, header))] * bool(header) + rows
    return "".join(delimiter.join(line) + end for line in lines)


def quoted(cell):
    return f'"{cell}"'


def european(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


TEXTS = {
    "clean": text(),
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text("\t", end="\r\n").encode("utf-16"),
    "utf-16 with no mark": text().encode("utf-16-be"),
    "windows-1252": text(";").encode("cp1252"),
    "crlf": text(end="\r\n"),
    "cr": text(end="\r"),
    "no last line end": text().rstrip(),
    "semicolons": text(";"),
    "tabs": text("\t"),
    "pipes": text("|"),
    "runs of spaces": text("   ", cell=quoted),
    "all quoted": text(number=quoted, cell=quoted),
    "padded": text(", ", number=" {} ".format, cell=quoted),
    "delimiter at the end": text(end=",\n"),
    "decimal commas": text(";", lambda value: str(value).replace(".", ",")),
    "decimal commas, quoted": text(",", lambda value: quoted(str(value).replace(".", ","))),
    "thousands by commas": text(number=lambda value: quoted(f"{value:,}")),
    "thousands by points": text(";", european),
    "thousands by spaces": text(";", lambda value: european(value).replace(".", "\u00a0")),
    "exponents": text(number="{:.6E}".format),
    "signs and units": text(number=lambda value: f"{value:+} €".replace("-", "\u2212")),
    "negatives in brackets": text(number=lambda value: f"({-value})" if value < 0 else str(value)),
    "minus at the end": text(number=lambda value: f"{abs(value)}{'-' * (value < 0)}"),
    "title": "Prices, by city\nAs of March\n\n" + text(),
    "title in a full row": "Prices,,,\n,,,\n" + text(),
    "excel's sep line": "sep=;\n" + text(";"),
    "comments": "# made by a script, version 2\n" + text(),
    "empty rows": "\n" + text(end="\n,,,\n \n"),
    "total and footnote": text() + "Total,,-18.75,22201.5\n\nSource: a survey\n",
    "pandas index": text(header=["", *NAMES], before=lambda n: [str(n)]),
    "r row names": text(" ", cell=quoted, before=lambda n: [quoted(n + 1)]),
    "upper case": text(header=[name.upper() for name in NAMES]),
}
TEXTS = {name: one.encode() if isinstance(one, str) else one for name, one in TEXTS.items()}
PACKED = {"t.csv.gz": gzip.compress(TEXTS["clean"]), "T.CSV.BZ2": bz2.compress(TEXTS["clean"])}

RECORDS = [dict(zip(NAMES, row, strict=True)) for row in ROWS]
LINES = "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in RECORDS)
JSONS = {
    "lines": LINES.encode(),
    "lines with a mark, crlf and gaps": LINES.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
    "lines in utf-16": LINES.encode("utf-16"),
    "array": json.dumps(RECORDS, indent=2).encode(),
    "wrapped array": json.dumps({"count": 4, "data": RECORDS}).encode(),
    "columns": json.dumps({n: dict(enumerate(r[n] for r in RECORDS)) for n in NAMES}).encode(),
    "appended arrays": f"{json.dumps(RECORDS[:1])}\n{json.dumps(RECORDS[1:])}\n".encode(),
    "lists by column": json.dumps({n: [r[n] for r in RECORDS] for n in NAMES}).encode(),
    "numbers as strings": json.dumps([{k: str(v) for k, v in r.items()} for r in RECORDS]).encode(),
}


def workbook(path, **sheets):
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path
