"""What some cells of a map, its teachers, have learnt alone and pass on to all the others."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints


class Teachers(NamedTuple):
    """For a block or a batch. Cells that differ along a dim that is not shared are other maps."""

    lessons: Floats  # (map, teacher, entry): a place, then what the estimator says. NaN for none.
    maps: Ints  # (set, response): each cell's.
    places: Floats  # (set, response, entry): a cell's number, then its coordinates.
    memo: dict[Any, Any]  # For what the estimator works out from a map's lessons.

    def at(self, index: Any) -> "Teachers":
        return self._replace(maps=self.maps[index], places=self.places[index])

    def of_map(self, number: int) -> tuple[Floats, Floats]:
        """The places and the lessons of those that have one."""
        known = self.lessons[number][~np.isnan(self.lessons[number, :, 0])]
        places, lessons = np.split(known, [self.places.shape[2]], axis=1)
        return places, lessons
