from pathlib import Path

import pytest

from helpers.notebook.parameters import book_file, check_parameters


def checked(value, rule, name="x"):
    namespace = {name: value}
    check_parameters(namespace, **{name: rule})
    return namespace[name]


@pytest.mark.parametrize(
    ("value", "rule", "expected"),
    [
        (1e3, (1, None), 1000),
        (1, (0.0, 1.0), 1.0),
        ("false", bool, False),
        (2020, str, "2020"),
        ("0.5", {0.5, 1, 2}, 0.5),
        ("[100, 1000]", [(1, None)], [100, 1000]),
        ("100,1000", [int], [100, 1000]),
        (100, [int], [100]),
        ("[AD, M5+AD]", [{"AD", "M5+AD"}], ["AD", "M5+AD"]),
        ('["rain, mm", "day"]', [str], ["rain, mm", "day"]),
        ("", [str], []),
        ("1_1,1_2", [str], ["1_1", "1_2"]),
        ("[007, 2024.10, 'a, b', 1e3]", [str], ["007", "2024.10", "a, b", "1e3"]),
        ("('a', 'b')", [str], ["a", "b"]),
        ("true", {"", True, False}, True),
    ],
)
def test_values_are_converted(value, rule, expected):
    assert repr(checked(value, rule)) == repr(expected)


@pytest.mark.parametrize(
    ("value", "rule", "message"),
    [
        (0, (1, 5), "at least 1"),
        (6, (1, 5), "at most 5"),
        (2.5, (1, 5), "an integer"),
        (True, int, "an integer"),
        ("ten", int, "an integer"),
        (float("nan"), float, "a number"),
        ("maybe", bool, "True or False"),
        (None, str, "text"),
        (2024.1, str, "text, not 2024.1.* -r"),
        ("c", {"a", "b"}, "one of 'a', 'b'"),
        ("[]", [int], "a list of at least one value"),
        ("[10, 0]", [(1, None)], "at least 1"),
        ("no/such/file.csv", Path, "a file or folder that exists"),
    ],
)
def test_bad_values_are_refused_by_name(value, rule, message):
    with pytest.raises(ValueError, match=f"'x.*' must be {message}"):
        checked(value, rule)


def test_only_the_names_that_papermill_injects_count_as_parameters():
    history = ["", "n_splits = 3  # splits", "other = 1"]
    check_parameters({"In": history, "n_splits": 3, "other": 1}, n_splits=int)
    with pytest.raises(ValueError, match="'N_SPLIT'. Did you mean 'n_splits'"):
        check_parameters({"In": [*history, "# Parameters\nN_SPLIT = 2"], "n_splits": 3}, n_splits=int)


def test_text_that_papermill_took_for_a_number_comes_back_as_typed(monkeypatch):
    command = "papermill in.ipynb out.ipynb -p sheet 2024.10 --parameters columns 007 -p n 010"
    monkeypatch.setattr("helpers.notebook.parameters._papermill_command", command.split)
    values = {"sheet": 2024.1, "columns": 7, "n": 10}
    namespace = {"In": ["# Parameters\nsheet = 2024.1\ncolumns = 7\nn = 10"], **values}
    check_parameters(namespace, sheet=str, columns=[str], n=int)
    assert [namespace[name] for name in values] == ["2024.10", ["007"], 10]


def test_without_the_command_line_a_number_for_text_is_not_taken_silently():
    with pytest.warns(UserWarning, match="'sheet' came as the number 7.* -r"):
        check_parameters({"In": ["# Parameters\nsheet = 7"], "sheet": 7}, sheet=str)


def test_an_empty_data_dir_comes_from_the_environment(monkeypatch, tmp_path):
    monkeypatch.delenv("DATA_DIR", raising=False)
    assert checked("", Path, "DATA_DIR") == ""
    monkeypatch.setenv("DATA_DIR", str(tmp_path))
    assert checked("", Path, "DATA_DIR") == str(tmp_path)


def test_files_of_the_book_are_found_from_any_folder_unless_one_is_nearer(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert "@misc" in Path(checked("references.bib", Path)).read_text(encoding="utf-8")
    Path("references.bib").write_text("mine")
    assert Path(checked("references.bib", Path)).read_text() == "mine"
    with pytest.raises(ValueError, match="missing.csv"):
        book_file("missing.csv")


def test_a_readers_own_copy_of_the_book_comes_first(tmp_path, monkeypatch):
    own = tmp_path / "results" / "bike.csv"
    own.parent.mkdir()
    own.touch()
    monkeypatch.chdir(tmp_path)
    assert not book_file("results/bike.csv").samefile(own)
    (tmp_path / "references.bib").touch()
    assert book_file("results/bike.csv").samefile(own)


def test_pairs_come_as_text_or_as_a_dictionary():
    for given in ("stock:left, cash=saved", "{'stock': 'left', 'cash': 'saved'}"):
        notebook = {"carry": given}
        check_parameters(notebook, carry=dict)
        assert notebook["carry"] == {"stock": "left", "cash": "saved"}
    with pytest.raises(ValueError, match="'carry' must be pairs of names"):
        check_parameters({"carry": "stock"}, carry=dict)
