import pytest

from mixquorum.errors import InputError
from mixquorum.io.tables import TableOptions, read_table


@pytest.mark.parametrize("ignore", [("id",), ("id", "z")])
@pytest.mark.parametrize("units", [",cm,,", ",,,kg", ",-,,%", "(text),,,", "[name],,-,"])
def test_a_row_of_units_with_empty_cells_is_named_and_its_remedy_works(units, ignore, tmp_path):
    path = tmp_path / "table.csv"
    path.write_text(f"id,x,y,z\n{units}\n" + "".join(f"a,{i / 4},2.5,1\n" for i in range(30)))
    with pytest.raises(InputError, match=r"line 2 .*(--header.*units|units.*--header)"):
        read_table(path, TableOptions(ignore=ignore))
    table = read_table(path, TableOptions(ignore=ignore, header=True))
    assert len(table.rows) == 30
    assert "taken for units" in table.notes[0]
