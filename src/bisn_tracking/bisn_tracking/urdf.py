"""The body as URDF, with the joints that `joint_states` names."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
from transforms3d.euler import quat2euler

from bisn_core import quaternions
from bisn_core.kinematics import joint_axes
from bisn_core.rig import Rig


def _numbers(values: Iterable[float]) -> str:
    return " ".join(f"{value:.6g}" for value in values)


def robot_description(rig: Rig) -> str:
    """URDF has no ball joint, so each is three turns with two massless links between them."""
    robot = Element("robot", name=rig.namespace)
    SubElement(robot, "link", name="world")
    for link, tip in zip(rig.tree.links, rig.tips_m, strict=True):
        parent, origin, axes = rig.frame(link.parent), link.joint.position_m, joint_axes(link)
        for turn, (name, axis) in enumerate(axes.items(), 1):
            child = rig.frame(link.name) if turn == len(axes) else f"{rig.namespace}/_{name}"
            element = SubElement(robot, "link", name=child)
            joint = SubElement(robot, "joint", name=name, type="continuous")
            SubElement(joint, "parent", link=parent)
            SubElement(joint, "child", link=child)
            SubElement(joint, "origin", xyz=_numbers(origin))
            SubElement(joint, "axis", xyz=_numbers(axis))
            parent, origin = child, (0, 0, 0)
        length = float(np.linalg.norm(tip))
        visual = SubElement(element, "visual")
        along_tip = quat2euler(quaternions.between((0, 0, 1), tip))
        SubElement(visual, "origin", xyz=_numbers(tip / 2), rpy=_numbers(along_tip))
        radius = link.radius_m or length / 15
        SubElement(SubElement(visual, "geometry"), "cylinder", length=f"{length:.6g}", radius=f"{radius:.6g}")
    indent(robot)
    return tostring(robot, encoding="unicode")
