"""Whether places that an earlier contrast chose can be tested as if named beforehand."""

from cortide.sections import as_list
from cortide.study.measures.base import Derived
from cortide.study.settings.sides import Sides
from cortide.study.settings.study import Study
from cortide.study.settings.tests import Model


def chain_of(name: str, study: Study) -> list[str]:
    """The contrasts that choose a test's places, those that choose theirs, and last itself."""
    earlier = (each for other in study.tests[name].within or () for each in chain_of(other, study))
    return list(dict.fromkeys([*earlier, name]))


def is_independent(later: Sides, earlier: Sides, *, unequal: bool) -> bool:
    """Only if the earlier contrast would choose the same, however the later one's sides were
    exchanged; or if it chose from other windows altogether.

    If the later one's sides or groups are ``unequal`` in count, their mean follows the noisier.
    """
    if later.between and earlier.between:
        return False
    if later.between and not (unequal or isinstance(later.test, Model)):
        return True  # it is blind to who is in which group
    conditions = [
        {cell.condition for own in sides.cells for cell in own} for sides in (later, earlier)
    ]
    if all(conditions) and not conditions[0] & conditions[1]:
        return True
    if later.differing != {"condition"} or unequal or later.between:
        return False
    exchanged = {str(x) for own in later.selectors for x in as_list(own["condition"])}
    same_labels = earlier.measures == later.measures or not any(
        isinstance(sides.measure, Derived) for sides in (later, earlier)
    )
    averaged = (as_list(own.get("condition", list(exchanged))) for own in earlier.selectors)
    return same_labels and all(
        exchanged <= set(own) or not exchanged & set(own) for own in averaged
    )
