import pytest

from krimi import InputError
from krimi.common.files import replacing


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "levels.csv"
    path.write_text("old")
    with pytest.raises(RuntimeError), replacing(path) as draft:
        draft.write_text("half")
        raise RuntimeError
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_side_files_move_with_the_draft(tmp_path):
    with replacing(tmp_path / "new" / "levels.shp") as draft:
        draft.write_text("shapes")
        draft.with_suffix(".dbf").write_text("table")
    assert sorted(file.name for file in (tmp_path / "new").iterdir()) == ["levels.dbf", "levels.shp"]


def test_a_folder_is_no_target(tmp_path):
    with pytest.raises(InputError, match="is a folder"), replacing(tmp_path):
        pass
