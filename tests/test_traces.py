import pytest

from tlmilp.formats.text import replacing

SPEC = "G speed <= 30 & F gap >= 2"
CLEAN = "speed,gap\n10.5,1\n29.25,2.5\n3,0\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        " speed , gap \n\n10.5, 1\n,\n29.25 ,2.5\n3,0\n\n",
        "Test drive, lap 3\n\n" + CLEAN,
        'speed,gap\n"10,5",1\n"29,25","2,5"\n3,0\n',
        "when;speed;Höhe °;gap\n2026-01-02;10,5;grün;1\n2026-01-03;29,25;;2,5\n2026-01-04;3;x;0\n".encode("cp1252"),
        "speed,заметка,gap\n10.5,да,1\n29.25,нет,2.5\n3,,0\n".encode("cp1251"),
    ],
)
def test_traces_as_people_save_them(cli, write, content):
    answer = cli("check", write("t.csv", content), "--spec", SPEC, "--json").json
    assert (answer["satisfied"], answer["robustness"], answer["completion_step"]) == (True, 0.5, 1)


@pytest.mark.parametrize(
    ("content", "fragments"),
    [
        (CLEAN.replace("29.25", ""), ["row 3", "'speed'", "empty"]),
        (CLEAN.replace("2.5", "n/a"), ["row 3", "'gap'", "n/a"]),
        (CLEAN.replace("2.5", "nan"), ["row 3", "'gap'"]),
        (CLEAN.replace("gap", "gaps"), ["'gap'", "'gaps'"]),
        ("speed,gap,gap\n1,2,3\n", ["two columns", "'gap'"]),
        ("speed,gap\n1,2,3\n", ["row 2", "3 cells"]),
        ("speed,gap\n", ["no row"]),
        ("", ["empty"]),
        (b"PK\x03\x04", ["spreadsheet"]),
    ],
)
def test_bad_traces_name_the_row_and_column(cli, write, content, fragments):
    outcome = cli("check", write("t.csv", content), "--spec", SPEC)
    assert outcome.code == 2 and all(fragment in outcome.err for fragment in ["t.csv", *fragments]), outcome.err


def test_a_failed_write_leaves_the_old_file(write, tmp_path):
    old = write("plan.csv", "old")
    with pytest.raises(ZeroDivisionError), replacing(old) as scratch:
        scratch.write_text("half")
        raise ZeroDivisionError
    assert old.read_text() == "old" and list(tmp_path.iterdir()) == [old]
