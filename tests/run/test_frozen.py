from dataclasses import field, replace

from ksrules._frozen import frozen


@frozen
class Point:
    x: int
    note: str = field(default="", compare=False)


@frozen
class Other(Point):
    pass


def test_values_of_one_class_are_equal_by_their_compared_fields():
    assert len({Point(1), Point(1, "again"), Point(2), Other(1)}) == 3
    assert replace(Point(1, "kept"), x=2) == Point(2) != Point(1)
    assert repr(Other(1, "a")) == "Other(x=1, note='a')"
