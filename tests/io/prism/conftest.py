import pytest

import markovclt as mc


@pytest.fixture
def prism(tmp_path):
    """Load a model from its text, with values for its constants."""

    def load(text, properties=None, **values):
        (tmp_path / "m.prism").write_text(text, encoding="utf-8")
        if properties is not None:
            (tmp_path / "m.props").write_text(properties, encoding="utf-8")
        asked = None if properties is None else tmp_path / "m.props"
        return mc.load(tmp_path / "m.prism", properties=asked).with_parameters(values)

    return load
