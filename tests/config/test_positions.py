import numpy as np
import pytest

from voidwave.config.positions import read_positions
from voidwave.errors import InputError


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("x_mm,y_mm,z_mm\n1.5,2,0\n10,20.25,30\n", "utf-8"),
        ("x,y,z\r\n0.0015,0.002,0\r\n1e-2,0.02025,0.03\r\n", "utf-8-sig"),
        ("Sensors, März\n\nName;Z [mm];X [mm];Y [mm]\na;0;1,5;2\n;;;\nb;30;10;20,25\n", "cp1252"),
        ("X (µm)\tY (µm)\tZ (µm)\n1500\t2000\t0\n10000\t20250\t30000", "utf-16"),
        ('sep=,\n"x mm","y mm","z mm"\n"1,5",2,0\n10,"20,25",30\n', "utf-8"),
        ("x, y, z\n1.5 mm, 2 mm, 0 mm\n# the second\n1 cm, 20.25 mm, 30 mm\n", "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))
    expected = np.array([[0, 2, 1.5], [30, 20.25, 10]]) * 1e-3
    np.testing.assert_allclose(read_positions(tmp_path / "p.csv"), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n", "no heading"),
        ("x,y,z\n", "no positions"),
        ("x,y,z\n#DIV/0!,2,3\n", "line 2, column 1"),
        ("x,y,z\n1,2\n", "line 2, column 3: is empty"),
        ("x,y,z\n1,2,3\n1,two,3\n", "line 3, column 2"),
        ("x,y,z\n1,5,2,0\n", "more values than"),
        ("x,y,z,x_mm\n1,2,3,4\n", "two columns for x"),
        ('x,y,z\n"1,500",2.5,3\n', "may mean"),
    ],
)
def test_a_wrong_table_names_the_place(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_positions(tmp_path / "p.csv")
