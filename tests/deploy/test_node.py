"""The `planner` node, called from another process."""

import numpy as np
import pytest
import yaml

from support import bisn


def test_the_service_plans_refuses_and_stays_alive_during_a_long_search(ros):
    from bisn_interfaces.msg import KeepClear
    from bisn_interfaces.srv import PlanDeployment
    from geometry_msgs.msg import Point
    from rcl_interfaces.srv import ListParameters
    from visualization_msgs.msg import Marker, MarkerArray

    from bisn_core.ros.node import LATCHED

    planner = ros.start("bisn_deploy", "planner")
    box = {"shape": "box", "size": [15.0, 5.0, 5.0], "joint": Point(x=-7.5)}
    refusal = ros.call(PlanDeployment, "/plan_deployment", **box, sensors=3, objective="total")
    assert not refusal.success
    assert "too few sensors" in refusal.message

    ball = KeepClear(low=Point(x=-7.5), high=Point(x=-7.5), margin_m=3.0)
    answer = ros.call(PlanDeployment, "/plan_deployment", **box, sensors=5, keep_clear=[ball], fixed=[Point()])
    flags = "--shape box --size 15 5 5 --joint -7.5 0 0 --sensors 5 --keep-clear -7.5 0 0 3 --fixed 0 0 0 --json"
    offline = bisn("deploy", *flags.split()).json
    assert answer.success
    assert np.array([(p.x, p.y, p.z) for p in answer.positions]) == pytest.approx(np.array(offline["positions"]))
    assert (answer.cost, answer.lower_bound) == pytest.approx((offline["cost"], offline["lower_bound"]))
    assert yaml.safe_load(answer.sensors_yaml) == {"sensors": offline["sensors"]}

    shown = ros.collect(MarkerArray, "/deployment", LATCHED)
    markers = ros.until(lambda: shown)[0].markers
    assert markers[0].action == Marker.DELETEALL
    assert [marker.pose.position for marker in markers if marker.ns == "sensors"] == answer.positions

    client = ros.node.create_client(PlanDeployment, "/plan_deployment")
    lister = ros.node.create_client(ListParameters, "/planner/list_parameters")
    ros.until(lambda: client.service_is_ready() and lister.service_is_ready())
    long_search = PlanDeployment.Request(shape="sphere", size=[1.0], sensors=128, method="lid")
    slow = [client.call_async(long_search) for _ in range(2)]
    quick = client.call_async(PlanDeployment.Request(shape="sphere", size=[1.0], sensors=4, method="random"))
    listed = lister.call_async(ListParameters.Request())
    ros.until(lambda: quick.done() and listed.done())
    assert not any(future.done() for future in slow)
    assert quick.result().success
    assert "use_sim_time" in listed.result().result.names
    slow += [client.call_async(long_search) for _ in range(20)]
    ros.until(lambda: ros.said("/planner: search") == "searching")
    assert ros.stop(planner) == 0
