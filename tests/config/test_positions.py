import numpy as np
import pytest

from voidwave.config.positions import read_transducers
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
        ("x_um;y_um;z_um\n1.500,0;2\u00a0000;0\n10'000;20 250,0;30000\n", "utf-8"),
        ('```csv\nx_um,y_um,z_um\n"1,500.0",２０００．０,0\n1e4,20250,3e4\n```\n', "utf-8"),
        ("x,y,z\nmm,mm,mm\n1.5,2,0\n10,20.25,30\n", "utf-8"),
        ("No;x;y;z_mm\n-;[µm];(cm);\n1;1500;0,2;0\n2;10000;2,025;30\n", "cp1252"),
        ("# x,y,z\n# mm,mm,mm\n1.5,2,0\n10,20.25,30\n", "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))
    expected = np.array([[0, 2, 1.5], [30, 20.25, 10]]) * 1e-3
    np.testing.assert_allclose(read_transducers(tmp_path / "p.csv", "source").positions, expected)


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
        ("x;y;z\n1.500;2,5;3\n", "may mean 1500 or 1,500"),
        ("x_mm,y,z\ncm,cm,cm\n1,2,3\n", "line 2, column 1: cm is not the unit in the heading"),
        ("x,y,z\nmm,mm,deg\n1,2,3\n", "line 2, column 3: 'deg' is no unit"),
    ],
)
def test_a_wrong_table_names_the_place(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_transducers(tmp_path / "p.csv", "source")


NAMED = "name,x_mm,y_mm,z_mm\nA,6,4,0\nB,12,10,0\nC,9,4,0\n"


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (NAMED + "Total,27,18,0", "line 5: left out the row 'Total'"),
        (NAMED + "\nSumme:,27,18,\nMittelwert,9,6,0", "line 7: left out the row 'Mittelwert'"),
        (NAMED.replace("C,", "Subtotal (A and B),18,14,0\nC,"), "line 4"),
        (NAMED + ",27,18,0", "the total of those above"),
        (NAMED + ",9,6,0", "the mean of those above"),
        (NAMED + "Min,6,4,0\nMax,12,10,0", "the maximum of those above"),
        ("x_mm,y_mm,z_mm\n6,4,0\n12,10,0\n9,4,0\n27,18,0", "the total of those above"),
        ("x_mm,y_mm,z_mm,name\n6,4,0,A\n12,10,0,B\n9,4,0,C\n27,18,0,SUM", "'SUM'"),
    ],
)
def test_a_row_of_totals_is_no_transducer(tmp_path, caplog, text, warning):
    (tmp_path / "p.csv").write_text(text)
    expected = np.array([[0, 4, 6], [0, 10, 12], [0, 4, 9]]) * 1e-3
    np.testing.assert_allclose(read_transducers(tmp_path / "p.csv", "source").positions, expected)
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("text", "doubted"),
    [
        ("x,y,z\n0,0,0\n1,0,0\n0,1,0\n1,1,0", False),
        ("x,y,z\n0,0,0\n2,0,0\n0,2,0\n2,2,0\n1,1,0", False),
        ("x,y,z,remark\n0,0,0,average coupling\n2,0,0,\n1,0,0,", False),
        ("name,x,y,z\nSummit,1,0,0\nMax,5,0,0\nSum 2,3,1,0", False),
        ("x,y,z\n0,0,0\n1,0,0\n2,0,0\n3,0,0", True),
    ],
)
def test_a_transducer_that_resembles_a_total_is_kept(tmp_path, caplog, text, doubted):
    (tmp_path / "p.csv").write_text(text)
    assert len(read_transducers(tmp_path / "p.csv", "source").positions) == text.count("\n")
    assert bool(caplog.text) == doubted
