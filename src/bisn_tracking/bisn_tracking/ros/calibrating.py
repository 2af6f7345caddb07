"""The tracker's `calibrate` service, and the calibration that it starts with."""

from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from std_srvs.srv import Trigger

from bisn_core.errors import BisnError
from bisn_core.health import Health, Level
from bisn_core.ros.node import RigNode
from bisn_tracking.calibration.history import History
from bisn_tracking.calibration.places import calibration_path, saved_calibration
from bisn_tracking.calibration.stored import Calibration
from bisn_tracking.calibration.worker import Worker


class Calibrating:
    """Fits what is in `history` when asked, while the node goes on, and then calls `apply`."""

    def __init__(self, node: RigNode, apply: Callable[[Calibration], None]) -> None:
        self._node, self._apply = node, apply
        chosen = node.parameter(
            "calibration", "", "The calibration file to load and save, or none. Default: the rig's."
        )
        seconds = node.parameter("calibration_window_s", 120.0, "How far the calibrate service looks back.")
        if not 1 <= seconds <= 3600:
            raise BisnError("parameter calibration_window_s: must be from 1 to 3600")
        self._path = calibration_path(str(node.get_parameter("rig").value), node.rig, chosen)
        self.calibration = saved_calibration(self._path, node.rig)
        self._missing = (
            self._path is not None and self.calibration is None and bool(chosen or node.rig.calibration_file)
        )
        self.history = History(node.rig, seconds)
        self._worker: Worker | None = None
        # In the node's own group, a waiting service would keep all other callbacks from running.
        node.create_service(Trigger, node.topic("calibrate"), self._answer, callback_group=ReentrantCallbackGroup())

    async def _answer(self, _: Any, response: Any) -> Any:
        try:
            response.message, response.success = await self._calibrate(), True
        except Exception as error:
            response.message, response.success = str(error), False
        return response

    async def _calibrate(self) -> str:
        if self._worker:
            raise BisnError("a calibration is under way already")
        with self._node.process.lock:
            recording = self.history.recording()
        if not recording:
            raise BisnError("nothing could be calibrated: no samples have arrived")
        self._worker = worker = Worker(self._node.rig, recording, self.calibration, self._path)
        finished = Future(executor=self._node.executor)
        timer = self._node.every(0.1, lambda: finished.set_result(None) if worker.outcome.done() else None)
        try:
            await finished
        finally:
            timer.cancel()
            self._node.destroy_timer(timer)
            self._worker = None
        calibration, report = worker.outcome.result()
        with self._node.process.lock:
            self._apply(calibration)
        self.calibration, self._missing = calibration, False
        return report

    def health(self) -> Health:
        if self._missing:
            return Health("calibration", Level.WARN, f"{self._path} does not exist yet")
        state = "fitting" if self._worker else "in use" if self.calibration else "none"
        return Health("calibration", Level.OK, state, {"file": self._path or ""})

    def close(self) -> None:
        if self._worker:
            self._worker.stop()
