import pytest


@pytest.fixture
def page_of(tmp_path, monkeypatch):
    """A report's page. Its charts are made but not drawn, which would take seconds."""
    pytest.importorskip("matplotlib")
    monkeypatch.setattr("skprob.report._page.render", lambda _: b"")

    def page_of(report):
        report.to_html(path := tmp_path / "page.html")
        return path.read_text(encoding="utf-8")

    return page_of
