"""Markers in a browser, through viser."""

import contextlib
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np
import trimesh
import viser

from bisn_core.shapes import Kind, Shape


@cache
def _solids() -> dict[Kind, Any]:
    """Each kind at unit scale, with RViz's proportions."""
    arrow = trimesh.creation.revolve([(0, 0), (0.5, 0), (0.5, 0.77), (1, 0.77), (0, 1)], sections=16)
    arrow.vertices = arrow.vertices[:, [2, 0, 1]]
    return {
        Kind.SPHERE: trimesh.creation.icosphere(2, 0.5),
        Kind.CUBE: trimesh.creation.box(),
        Kind.CYLINDER: trimesh.creation.cylinder(0.5, 1, sections=24).smooth_shaded,
        Kind.ARROW: arrow,
    }


def _rgb(shape: Shape) -> tuple[int, ...]:
    return tuple(round(255 * min(max(part, 0), 1)) for part in shape.color[:3])


class Scene:
    """A web server on 127.0.0.1. If the port is taken, it uses the next free one."""

    def __init__(self, port: int) -> None:
        with contextlib.redirect_stdout(sys.stderr):
            self.server = viser.ViserServer("127.0.0.1", port, label="BISN", verbose=False)
        self.server.gui.configure_theme(show_logo=False, show_share_button=False, control_width="small")
        self.server.scene.add_grid("/floor", infinite_grid=True, fade_distance=40)
        self.server.initial_camera.position, self.server.initial_camera.look_at = (2.2, -2.2, 1.5), (0, 0, 0.85)
        self.address = f"http://127.0.0.1:{self.server.get_port()}"
        self._drawn: dict[str, dict[str, tuple[object, Any]]] = defaultdict(dict)

    def show(self, topic: str, shapes: Iterable[Shape]) -> None:
        """Make what is drawn for `topic` equal to `shapes`."""
        solids: dict[Kind, list[Shape]] = defaultdict(list)
        unused = set(self._drawn[topic])
        with self.server.atomic():
            for shape in shapes:
                if shape.color[3] > 0 and shape.kind in _solids():
                    solids[shape.kind].append(shape)
                elif shape.color[3] > 0 and (shape.text or len(shape.points) > 1):
                    unused.discard(self._show_one(topic, shape))
            for kind, batch in solids.items():
                unused.discard(self._show_batch(topic, kind, batch))
            for name in unused:
                self._drawn[topic].pop(name)[1].remove()

    def close(self) -> None:
        with contextlib.redirect_stdout(sys.stderr):
            self.server.stop()

    def _handle(self, topic: str, name: str, looks: object, make: Callable[[], Any]) -> Any:
        """The object of this name, made anew if its looks have changed."""
        if name not in self._drawn[topic] or self._drawn[topic][name][0] != looks:
            self._drawn[topic][name] = looks, make()
        return self._drawn[topic][name][1]

    def _show_batch(self, topic: str, kind: Kind, batch: list[Shape]) -> str:
        name, solid, opacities = f"{topic}/{kind.name}", _solids()[kind], [shape.color[3] for shape in batch]
        arrays = {
            "batched_wxyzs": np.array([shape.quat_wxyz for shape in batch], np.float32),
            "batched_positions": np.array([shape.position_m for shape in batch], np.float32),
            "batched_scales": np.array([shape.scale for shape in batch], np.float32),
            "batched_colors": np.array([_rgb(shape) for shape in batch], np.uint8),
        }
        options = {
            "batched_opacities": np.array(opacities, np.float32) if min(opacities) < 1 else None,
            "flat_shading": kind == Kind.CUBE,
            "lod": "off",
        }
        add = self.server.scene.add_batched_meshes_simple
        handle = self._handle(
            topic, name, opacities, lambda: add(name, solid.vertices, solid.faces, **arrays, **options)
        )
        for attribute, values in arrays.items():
            setattr(handle, attribute, values)
        return name

    def _show_one(self, topic: str, shape: Shape) -> str:
        name = f"{topic}/{shape.group.encode().hex()}_{shape.id}"
        looks = shape.kind, shape.text, shape.color, shape.scale, shape.points
        handle = self._handle(topic, name, looks, lambda: self._make(name, shape))
        handle.position, handle.wxyz = shape.position_m, shape.quat_wxyz
        return name

    def _make(self, name: str, shape: Shape) -> Any:
        scene, points = self.server.scene, np.array(shape.points, np.float32).reshape(-1, 3)
        if shape.kind == Kind.TEXT:
            height = shape.scale[2]
            return scene.add_label(
                name, shape.text, font_size_mode="scene", font_scene_height=height, anchor="center-center"
            )
        if shape.kind == Kind.TRIANGLE_LIST:
            faces = np.arange(len(points) // 3 * 3).reshape(-1, 3)
            opacity = shape.color[3] if shape.color[3] < 1 else None
            return scene.add_mesh_simple(
                name, points * shape.scale, faces, color=_rgb(shape), opacity=opacity, side="double"
            )
        segments = np.stack([points[:-1], points[1:]], 1)[:: 2 if shape.kind == Kind.LINE_LIST else 1]
        return scene.add_line_segments(name, segments, _rgb(shape), thickness=shape.scale[0])
