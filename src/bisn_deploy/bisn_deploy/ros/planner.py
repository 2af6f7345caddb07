"""The `planner` node: `/plan_deployment`, and the newest plan as markers."""

import queue
import threading
from typing import Any

from bisn_interfaces.srv import PlanDeployment
from geometry_msgs.msg import Point, Quaternion
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from visualization_msgs.msg import MarkerArray

from bisn_core import cdr
from bisn_core.errors import BisnError
from bisn_core.health import Health, Level
from bisn_core.ros.node import LATCHED, BisnNode
from bisn_core.ros.process import run_nodes
from bisn_deploy import KeepClear, Plan, load_part, plan_deployment
from bisn_deploy.drawing import plan_shapes

_MAX_WAITING = 16


class PlannerNode(BisnNode):
    """Searches run one after the other in a thread of their own. The service's callback awaits them."""

    def __init__(self, **options: Any) -> None:
        super().__init__("planner", **options)
        self._markers = self.create_publisher(MarkerArray, "deployment", LATCHED)
        self._requests: queue.SimpleQueue[tuple[Any, Future]] = queue.SimpleQueue()
        self._finished: queue.SimpleQueue[tuple[Future, Any, bytes]] = queue.SimpleQueue()
        self._open = self._answered = 0
        self._last_message = "waiting for a request"
        # In the node's default group, a callback that awaits would hold back the timers.
        self.create_service(
            PlanDeployment, "plan_deployment", self._on_request, callback_group=ReentrantCallbackGroup()
        )
        self._wake = self.create_guard_condition(self.guarded(self._on_finished))
        threading.Thread(target=self._work, daemon=True).start()

    async def _on_request(self, request: Any, _: Any) -> Any:
        if self._open >= _MAX_WAITING:
            return PlanDeployment.Response(message=f"busy with {_MAX_WAITING} requests; ask again later")
        self._open += 1
        answer = Future(executor=self.executor)
        self._requests.put((request, answer))
        return await answer

    def _work(self) -> None:
        while True:
            request, answer = self._requests.get()
            try:
                plan = _planned(request)
                response, markers = _response(plan), cdr.marker_array(plan_shapes(plan), replace=True)
            except Exception as error:
                message = str(error) if isinstance(error, BisnError) else f"{type(error).__name__}: {error}"
                response, markers = PlanDeployment.Response(message=message), b""
            self._finished.put((answer, response, markers))
            with self.process.lock:
                if not self.process.ending:
                    self._wake.trigger()

    def _on_finished(self) -> None:
        while not self._finished.empty():
            answer, response, markers = self._finished.get()
            self._open, self._answered, self._last_message = self._open - 1, self._answered + 1, response.message
            answer.set_result(response)
            if markers:
                self._markers.publish(markers)

    def health(self) -> list[Health]:
        message = "searching" if self._open else self._last_message
        return [Health("search", Level.OK, message, {"open": self._open, "answered": self._answered})]

    def close(self) -> None:
        with self.process.lock:  # from here on the thread leaves the node alone
            self.process.end()


def _planned(request: Any) -> Plan:
    def xyz(point: Point) -> tuple[float, float, float]:
        return point.x, point.y, point.z

    sources = {name: getattr(request, name) for name in ("mesh", "mesh_scale", "urdf", "rig", "link")}
    return plan_deployment(
        load_part(request.shape, list(request.size), **sources),
        joint_m=xyz(request.joint),
        sensors=request.sensors or None,
        wanted_error_deg=request.wanted_error_deg or None,
        objective=request.objective,
        method=request.method,
        seed=request.seed,
        min_spacing_m=request.min_spacing_m,
        keep_clear=[KeepClear(xyz(region.low), xyz(region.high), region.margin_m) for region in request.keep_clear],
        fixed_m=[xyz(point) for point in request.fixed],
        children_m=[xyz(point) for point in request.children] or None,
        tolerance_m=request.tolerance_m,
        noise_m_s2=request.noise_m_s2,
        turning=(request.turn_rate_rad_s, request.turn_acceleration_rad_s2),
    )


def _response(plan: Plan) -> Any:
    return PlanDeployment.Response(
        success=True,
        message=plan.summary,
        warnings=list(plan.warnings),
        positions=[Point(x=x, y=y, z=z) for x, y, z in plan.positions_m.tolist()],
        mounts=[Quaternion(w=w, x=x, y=y, z=z) for w, x, y, z in plan.mounts_wxyz.tolist()],
        cost=plan.cost,
        lower_bound=plan.lower_bound,
        error_deg=plan.error_deg,
        sensors_yaml=plan.sensors_yaml(),
    )


def main() -> int:
    return run_nodes(PlannerNode)
