"""A message names an option as its caller writes it, and leaves the user's own text alone."""

import pytest

import dolfinx_repod as repod
from dolfinx_repod.cli.main import main
from tests.launch import ROOT

MODEL = ROOT / "tests/online/format_1/burgers.h5"


def test_a_remedy_is_a_flag_on_the_command_line_and_a_keyword_in_python(tmp_path, capsys):
    assert main(["query", str(MODEL), "--mu", "99", "99", "-o", str(tmp_path / "u.vtu")]) == 2
    assert "; --extrapolate allows that" in capsys.readouterr().err
    with pytest.raises(repod.InputError, match="extrapolate=True allows that"):
        repod.load(MODEL).solve([99, 99])


def test_a_file_that_is_named_like_an_option_keeps_its_name(tmp_path, capsys):
    assert main(["info", str(tmp_path / "run max_cells.h5")]) == 2
    assert "run max_cells.h5" in capsys.readouterr().err
