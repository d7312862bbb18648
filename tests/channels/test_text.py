"""CSV and text files, as NumPy, pandas, MATLAB and spreadsheets write them."""

import itertools
from pathlib import Path

import literal
import numpy as np
import pandas as pd
import pytest
from advice import offers, refusal
from playing import read

from fairbeam.channels.dataset import load_channels

SET = literal.rayleigh(np.random.default_rng(0), 5, 4, 8).round(4)
H = SET[0]
NAMES = [f"h{antenna}" for antenna in range(8)]


def text(entry="{:.4f}{:+.4f}i", separator=","):
    return "".join(separator.join(entry.format(h.real, h.imag) for h in row) + "\n" for row in H)


def spaced(row):
    return "   ".join(f"{h.real:.4f} {'-' if h.imag < 0 else '+'} {abs(h.imag):.4f}i" for h in row)


def long_form(names):
    index = pd.MultiIndex.from_product(map(range, SET.shape), names=names)
    return pd.DataFrame({"h": SET.ravel()}, index).reset_index()


def stacked(names):
    return pd.DataFrame(SET.reshape(20, 8), pd.MultiIndex.from_product([range(5), range(4)], names=names))


@pytest.fixture
def write(tmp_path):
    numbers = itertools.count()

    def write(content):
        path = tmp_path / f"{next(numbers)}.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


MATRICES = {
    "MATLAB": text(),
    "MATLAB's display": "H =\n\n" + "\n".join(map(spaced, H)),
    "NumPy": text(" ({:.18e}{:+.18e}j)", " "),
    "NumPy before 1.14": text("({}+{}j)"),
    "NumPy with a format": text("{:.4f} {:+.4f}j", " "),
    "Julia": text("{} + {}im", "\t"),
    "semicolons": text(separator=";"),
    "decimal commas": text(separator=";").replace(".", ","),
    "quotes, spaces and a last comma": text(' "{:.4f}{:+.4f}i"').replace("\n", ",\r\n") + ",,,\r\n",
    "a byte-order mark": text().encode("utf-8-sig"),
    "UTF-16": text(separator="\t").replace("-", "\N{MINUS SIGN}").encode("utf-16"),
    "notes": ("Messung für Halle 2,,\ncarrier,28e9\n\n# 4 users\n" + text()).encode("cp1252"),
    "pandas": pd.DataFrame(H).to_csv(),
    "no index": pd.DataFrame(H).to_csv(index=False),
    "no header": pd.DataFrame(H, index=range(1, 5)).to_csv(header=False),
    "saved twice": pd.DataFrame(H).rename_axis("Unnamed: 0").reset_index().to_csv(),
    "names": pd.DataFrame(H, pd.Index([7, 3, 20, 11], name="User ID"), NAMES).to_csv(sep=";"),
    "labels": pd.DataFrame(H, pd.Index(list("dcba"), name="name"), NAMES).to_csv(),
    "R": pd.DataFrame(H, range(1, 5), NAMES).to_csv(sep=" ", index_label=False),
    "antennas in rows": pd.DataFrame(H.T).rename_axis("antenna").to_csv(),
    "users in columns": pd.DataFrame(H.T).add_prefix("user").to_csv(index=False),
}
SETS = {
    "named": stacked(["realization", "user"]).to_csv(),
    "unnamed": stacked(None).to_csv(),
    "no header": stacked(None).to_csv(header=False),
    "users first": stacked(["sample", "user"]).swaplevel().sort_index().to_csv(),
    "times": stacked(["time", "user"]).rename(lambda step: step / 8, level="time").to_csv(),
    "in a comment": "# " + stacked(["realization", "user"]).swaplevel().to_csv(),
    "shuffled entries": long_form(["time", "user", "antenna"]).sample(frac=1, random_state=0).to_csv(),
}


@pytest.mark.parametrize(
    ("content", "expected"),
    [pytest.param(content, SET[:1], id=name) for name, content in MATRICES.items()]
    + [pytest.param(content, SET, id=f"set, {name}") for name, content in SETS.items()],
)
def test_complex_entries_are_read_without_a_word(write, content, expected):
    np.testing.assert_array_equal(read(path := write(content)), expected)
    assert load_channels(path, None, None, None, None).warnings == []


@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize(
    ("table", "meaning", "expected"),
    [
        (np.hstack([H.real, H.imag]), "real parts fill the left", H),
        (np.hstack([H.imag, H.real]), "imaginary parts fill the left", H),
        (np.stack([H.real, H.imag], -1).reshape(4, 16), "are real, imaginary", H),
        (np.stack([H.imag, H.real], -1).reshape(4, 16), "are imaginary, real", H),
        (np.vstack([H.real, H.imag]), "fill the top", H),
        (H.real[:3, :7], "channels are real", H.real[:3, :7]),
    ],
)
def test_real_columns_get_a_question_whose_answers_work(write, labelled, table, meaning, expected):
    path = write(pd.DataFrame(table).to_csv(header=labelled, index=labelled))
    answers = offers(refusal(path))
    for key, words in answers.items():
        assert np.array_equal(read(path, "user,antenna", key)[0], expected) == (meaning in words)
    assert sum(meaning in words for words in answers.values()) == 1


def test_a_row_for_each_entry_with_its_parts(write):
    frame = long_form(["realization", "user", "antenna"]).assign(re=SET.real.ravel(), im=SET.imag.ravel())
    path = write(frame.drop(columns="h").to_csv(index=False))
    for key in (next(iter(offers(refusal(path)))), "re,im"):
        np.testing.assert_array_equal(read(path, key=key), SET)


@pytest.mark.parametrize("extra", [[31.5, 80.2, 12.0, 55.1], ["near", "far", "near", ""]])
def test_a_column_beside_the_complex_ones_gets_a_question(write, extra):
    frame = pd.DataFrame(H, columns=NAMES)
    frame.insert(3, "distance", extra)
    message = refusal(path := write(frame.to_csv()))
    assert "column 5 (distance)" in message
    first, *others = offers(message)
    np.testing.assert_array_equal(read(path, key=first)[0], H)
    for key in others:
        np.testing.assert_array_equal(read(path, key=key)[0], frame)


@pytest.mark.parametrize(
    "names", [["drop", "rx", "tx"], ["run", "terminal", "port"], ["tx", "user", "antenna"]]
)
def test_an_unclear_header_gets_a_question(write, names):
    path = write(long_form(names)[[*names[::-1], "h"]].to_csv(index=False))
    assert sum(np.array_equal(read(path, axes), SET) for axes in offers(refusal(path))) == 1


def test_whole_numbers_are_no_index(write):
    np.testing.assert_array_equal(read(write("1,2,3\n2,-5,7\n"), key="all"), [[[1, 2, 3], [2, -5, 7]]])


def warnings_of(path, key=None, axes=None):
    return load_channels(path, key, axes, None, None).warnings


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("antennas", [3, 16])
def test_pandas_header_above_whole_numbers_is_no_user(write, rng, index, antennas):
    parts = rng.integers(-127, 128, (4, antennas, 2))
    path = write(pd.DataFrame(parts.reshape(4, -1)).to_csv(index=index))
    np.testing.assert_array_equal(read(path, key="odd,even"), [parts @ [1, 1j]])
    assert warnings_of(path, "odd,even") == []


@pytest.mark.parametrize(("header", "message"), [(True, "line 1 is read"), (False, "column 1 is read")])
def test_a_counter_that_may_be_a_channel_gets_a_warning(write, rng, header, message):
    frame = pd.DataFrame(rng.integers(-127, 128, (3, 4)))
    assert message in warnings_of(write(frame.to_csv(header=header, index=not header)), "all")[0]
    removed = write(frame.to_csv(header=False, index=False))
    np.testing.assert_array_equal(read(removed, key="all"), [frame])
    assert warnings_of(removed, "all") == []


@pytest.mark.parametrize("names", [None, NAMES])
def test_a_header_that_appending_repeats_is_no_user(write, names):
    path = write("".join(pd.DataFrame(each, columns=names).to_csv(index=False) for each in SET))
    np.testing.assert_array_equal(read(path, "user,antenna")[0], SET.reshape(20, 8))
    assert "5 blocks of 4 rows" in warnings_of(path)[0]


@pytest.mark.parametrize("titles", [("re{}", "im{}"), ("h{}_real", "h{}_imag"), ("I{}", "Q{}")])
@pytest.mark.parametrize("right", ["odd,even", "even,odd", "left,right", "right,left"])
def test_a_key_against_the_header_gets_a_warning_whose_advice_works(write, titles, right):
    parts = [
        [(title.format(antenna), column) for antenna, column in enumerate(part.T)]
        for title, part in zip(titles, (H.real, H.imag), strict=True)
    ][:: 1 if right in ("odd,even", "left,right") else -1]
    columns = itertools.chain(*(zip(*parts, strict=True) if "odd" in right else parts))
    path = write(pd.DataFrame(dict(columns)).to_csv(index=False))
    (offered,) = offers(refusal(path))
    np.testing.assert_array_equal(read(path, key=offered)[0], H)
    for key in ("odd,even", "even,odd", "left,right", "right,left", "top,bottom", "all", "odd", offered):
        advised = [each.split()[-1] for each in warnings_of(path, key) if "contradicts the header" in each]
        assert advised == [offered] * (key not in (right, offered))


def test_a_part_without_its_other_is_not_left_out_in_silence(write):
    path = write("re0,im0,re1,im1,re2,distance\n.1,.2,.3,.4,.5,9.5\n.6,.7,.8,.9,.1,7.5\n")
    assert warnings_of(path, "real,imag", "user,antenna") == [
        "column 5 (re2) is left out, as the header has no other part for it"
    ]


def test_columns_out_of_the_headers_order_get_a_warning_that_sorting_ends(write):
    frame = pd.DataFrame(H, columns=NAMES).iloc[:, ::-1]
    assert "sort the columns" in warnings_of(write(frame.to_csv()))[0]
    np.testing.assert_array_equal(read(path := write(frame.sort_index(axis=1).to_csv()))[0], H)
    assert warnings_of(path) == []


def test_axes_against_the_header_get_a_warning_whose_advice_works(write):
    path = write(MATRICES["antennas in rows"])
    flag = warnings_of(path, axes="user,antenna")[0].split()[-1]
    np.testing.assert_array_equal(read(path, flag)[0], H)
    assert warnings_of(path, axes=flag) == []


def test_rows_that_may_be_something_else_get_a_warning(write):
    for content, warning in (
        ("\n".join(3 * [text()]), "3 blocks of 4 rows"),
        ("0,5,10,15,20,25,30,35\n" + text(), "a header"),
    ):
        assert warning in load_channels(write(content), None, None, None, None).warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n", "no table of numbers"),
        ("1+2i,3i,1i\n1+2i,3i\n1+2i,3i,1i\n", "line 2 has 2 fields, where others have 3"),
        ("1+2i,3i\n1+2i,3i,1i\n1+2i,3i,1i\n", "line 1 has 2 fields"),
        ("n/a,3i\n1+2i,3i,1i\n1+2i,3i,1i\n", "line 1 has 2 fields"),
        ("a,b,c\n1+2i,3i,\n1+2i,3i,\n", "line 1 names 3 columns, but the rows have 2"),
        ("a,b\n1+2i,3i\n#N/A,1i\n", "line 3, column 1 (a): '#N/A' is not a number"),
        ("user,h\n0,3i\nn/a,1i\n", "line 3, column 1 (user): 'n/a' is not an index"),
        ("1+2i,,3i\n1+2i,3i,1i\n", "line 1, column 2: '' is not a number"),
        ("0.5,(1.5)\n0.1,0.2\n", "'(1.5)' is not a number"),
        ("1+2i,NaN+1i\n1+2i,3i\n", "NaN at realization 0, user 0, antenna 1"),
        ("1.0e-03 *\n1+2i 3i 1+1i\n1+2i 3i 1+1i\n", "line 1 has 2 fields"),
        (pd.concat(2 * [pd.DataFrame(H)]).to_csv(), "lines 2 and 6 have the same index"),
        (stacked(["realization", "user"])[:-1].to_csv(), "need 20 rows, but it has 19"),
    ],
)
def test_a_bad_table_names_its_fault(write, content, message):
    assert message in refusal(write(content))


def test_the_command_scores_a_csv_file(cli):
    Path("H.CSV").write_text(text())
    words = ("--agent", "uniform", "--channels", "H.CSV", "--env-kwargs", "power_dbm:40", "noise_dbm:30")
    assert cli.train(*words)["sum_rate"] == pytest.approx(literal.rates(H, np.ones(8), 10).sum())
