import pytest

from penreg import datasets

SHAPES = {
    "barro": (161, 14),
    "biochemists": (915, 6),
    "birthwt": (189, 10),
    "breast_cancer": (699, 10),
    "diabetes": (442, 11),
    "esoph": (88, 5),
    "glass": (214, 10),
    "insurance": (64, 5),
    "veteran": (137, 8),
    "wesdr": (669, 4),
}


def test_names():
    assert datasets.names() == list(SHAPES)


@pytest.mark.parametrize("name", SHAPES)
def test_each_set_loads_and_is_described(name):
    data, description = datasets.load(name), datasets.describe(name)
    assert data.shape == SHAPES[name]
    assert "Taken from" in description and "Terms:" in description and str(len(data)) in description
    assert [column for column in data if f"`{column}`" not in description] == []


@pytest.mark.parametrize("function", [datasets.load, datasets.describe])
def test_a_misspelt_name_gets_the_nearest(function):
    with pytest.raises(ValueError, match="Did you mean 'biochemists'"):
        function("biochemist")
