"""A body: rigid links in a tree, as the rig's `body:` section describes them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from bisn_core.arrays import Floats
from bisn_core.documents import InvalidError, Name, Section, Vector
from bisn_core.human import human_links
from bisn_core.names import ros_name, suggestion

WORLD = "world"
MAX_LINKS = 256


class Joint(Section):
    type: Literal["hinge", "ball", "free"] = "ball"
    axis: Vector | None = None  # a hinge's axis; on a ball joint, the axis that it mostly bends about
    position_m: Vector = (0.0, 0.0, 0.0)  # in the parent's frame

    @field_validator("axis")
    @classmethod
    def _unit_length(cls, axis: Vector | None) -> Vector | None:
        if axis is None:
            return None
        if not (length := math.hypot(*axis)):
            raise ValueError("a joint's axis cannot be zero")
        return (axis[0] / length, axis[1] / length, axis[2] / length)

    @model_validator(mode="after")
    def _hinge_has_axis(self) -> Self:
        if self.type == "hinge" and self.axis is None:
            raise ValueError("a hinge needs an axis, such as `axis: [0, 1, 0]`")
        return self


class Link(Section):
    name: Name
    parent: Name = WORLD
    joint: Joint = Joint()
    tip_m: Vector | None = None  # the link's far end in its own frame, for drawing
    radius_m: float | None = Field(None, gt=0, le=100)  # for drawing


@dataclass(frozen=True, eq=False)
class Tree:
    """A body's links with every parent before its children. All arrays of links are in this order."""

    links: tuple[Link, ...]
    names: tuple[str, ...]
    parents: tuple[int, ...]  # -1 for the world
    joints_m: Floats  # (links, 3), each in its parent's frame

    @classmethod
    def of(cls, links: list[Link]) -> "Tree":
        names = tuple(link.name for link in links)
        parents = tuple(-1 if link.parent == WORLD else names.index(link.parent) for link in links)
        return cls(tuple(links), names, parents, np.array([link.joint.position_m for link in links], float))

    def children(self, link: int) -> list[int]:
        return [child for child, parent in enumerate(self.parents) if parent == link]


class Body(Section):
    """The human model, a list of links, or both: a person who holds something."""

    model: Literal["human"] | None = None
    height_m: float = Field(1.75, ge=0.3, le=3)
    links: tuple[Link, ...] = Field((), max_length=MAX_LINKS)

    @cached_property
    def tree(self) -> Tree:
        placed = [Link.model_validate(link) for link in human_links(self.height_m)] if self.model else []
        taken = {WORLD, *(link.name for link in placed)}
        for i, link in enumerate(self.links):
            if ros_name(link.name) in taken:
                raise InvalidError(f"the link name '{link.name}' is taken", "links", i)
            taken.add(ros_name(link.name))
        known = [WORLD, *(link.name for link in (*placed, *self.links))]
        for i, link in enumerate(self.links):
            if link.parent not in known:
                raise InvalidError(f"unknown parent '{link.parent}'; {suggestion(link.parent, known)}", "links", i)
        waiting = list(self.links)
        while waiting:
            ready = {WORLD, *(link.name for link in placed)}
            following = next((link for link in waiting if link.parent in ready), None)
            if following is None:
                raise InvalidError(f"the parents of '{waiting[0].name}' form a loop", "links")
            placed.append(following)
            waiting.remove(following)
        return Tree.of(placed)

    @model_validator(mode="after")
    def _is_a_tree(self) -> Self:
        if not self.tree.links:
            raise ValueError("a body needs `model: human` or a list of `links`")
        return self
