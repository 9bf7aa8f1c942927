"""The benchmark that runs a pipeline in real time."""

from shutterwise.app.cli import main


def test_the_speed_table_has_a_row_for_each_format(capsys, monkeypatch):
    monkeypatch.setattr("shutterwise.app.bench.speed.FORMATS", ("BayerRG8",))
    assert main(["bench", "--size", "64x64", "--frames", "8"]) == 0
    header, _, row = (line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines())
    figures = {title: float(cell.split()[0]) for title, cell in zip(header[2:], row[2:], strict=True)}
    assert min(figures[title] for title in ("frames/s", "on one core", "ns a pixel", "Peak MB")) > 0
    stages_ms = sum(figure for title, figure in figures.items() if title.endswith(" ms") and title != "Delay ms")
    assert 0 < stages_ms < 1000 / (figures["on one core"] - 0.05) + 0.3  # no time is counted twice, rounding aside
