"""Universal files with remarks, results, units and odd groups."""

from pathlib import Path

import pytest
from kit import warned

from heatrb.common.errors import InputError
from heatrb.mesh.files import read_mesh

BINARY = b"\x00\xff\n    -1\n\x80"
RESULTS = b"    -1\n    58b     1     2           2%12d     0     0\nTitle\nNONE\n%b    -1\n" % (
    len(BINARY),
    BINARY,
)


@pytest.mark.parametrize("before", [b"", b"Exported on a Monday\n", RESULTS])
@pytest.mark.parametrize("name", ["comment", "empty-group"])
def test_remarks_results_and_empty_groups_do_not_stop_the_mesh(fault, name, before):
    fault("unv-valid-refused")
    Path("a.unv").write_bytes(before + Path(f"{name}.unv").read_bytes() + RESULTS)
    mesh = read_mesh(Path("a.unv"))
    assert mesh.measures(mesh.cells).tolist() == [0.5, 0.5]
    assert mesh.centres(mesh.boundaries["bottom"]).tolist() == [[0.5, 0]]
    assert any("left out: 'empty'" in note for note in mesh.notes) == (name == "empty-group")


def test_a_dataset_without_its_delimiters_is_no_remark(fault):
    fault("unv-valid-refused")
    head, _, groups = Path("comment.unv").read_text().partition("    -1\n  2467")
    Path("a.unv").write_text(f"{head}  2467{groups.removesuffix('    -1' + chr(10))}")
    with pytest.raises(InputError, match="damaged"):
        read_mesh(Path("a.unv"))


def test_node_groups_of_one_name_are_joined(fault):
    fault("unv-same-name")
    mesh = read_mesh(Path("mesh.unv"))
    assert {*mesh.boundaries["cold"].ravel()} == {0, 1, 2, 3}
    assert any("named 'cold', and were joined" in note for note in mesh.notes)


def test_the_unit_is_reported_until_the_case_scales_by_it(fault):
    fault("radiation-in-mm")
    assert "unit of length as mm" in read_mesh(Path("mm.unv")).notes[0]
    for scale, is_said in ((1, True), (0.001, False)):
        Path("c.toml").write_text(f"""
            mesh = {{ file = "mm.unv", scale = {scale} }}
            material = [{{ conductivity = 1 }}]
            boundary = [{{ temperature = 0 }}]
            outputs = {{ a = {{ average = "all" }} }}""")
        assert ("set scale = 0.001" in warned("solve c.toml")) == is_said
