"""Types as older distributions defined them, and ROS 1 messages in MCAP."""

import struct

import pytest
from rosbags.typesys import Stores, get_typestore
from support.bags import (
    CONTROLLER_STATE,
    DYNAMIC_STATE,
    EPOCH_NS,
    GAIN,
    POLE,
    bag_project,
    controller_state_text,
    custom_store,
    lag_entries,
    message,
    pole_and_gain,
    store_with,
    write_bag,
)

from dust_ros.recordings.decoding import decoder
from dust_ros.recordings.stored_message import Channel

RIGHT = pytest.approx((POLE, GAIN), rel=0.02)
RANGE = "sensor_msgs/msg/Range"
MARKER = "visualization_msgs/msg/Marker"
NEWEST_STATE = controller_state_text("reference", "feedback", "error", "output")
OLD_STATE = controller_state_text("desired", "actual", "error")


def round_trip(store, kind, values, spare=0):
    """Serialise by a store's definition, and decode without one."""
    data = bytes(store.serialize_cdr(message(kind, values, store), kind)) + bytes(spare)
    return decoder(Channel("/topic", kind, "cdr"))(data)


def test_a_range_from_humble_gives_the_plant(tmp_path):
    entries = lag_entries(lambda k, state: [("/range", RANGE, {"range": state})])
    bag = write_bag(tmp_path / "bag", entries, get_typestore(Stores.ROS2_HUMBLE), defined=False)
    assert pole_and_gain(bag_project(("/range", "range")), bag) == RIGHT


def test_each_message_is_decoded_in_the_form_that_fits_it():
    decode = decoder(Channel("/range", RANGE, "cdr"))
    for name in ("ROS2_HUMBLE", "ROS2_JAZZY", "ROS2_FOXY"):
        store = get_typestore(Stores[name])
        decoded = decode(bytes(store.serialize_cdr(message(RANGE, {"range": 1.5}, store), RANGE)))
        assert (decoded.range, hasattr(decoded, "variance")) == (1.5, name == "ROS2_JAZZY")
    assert decode(b"\x00\x01\x00\x00\x07") is None


@pytest.mark.parametrize("distribution", ["ROS2_FOXY", "ROS2_HUMBLE"])
def test_a_type_that_changed_in_its_middle_is_decoded(distribution):
    marker = round_trip(get_typestore(Stores[distribution]), MARKER, {"scale": {"x": 2}, "text": "here"})
    assert (marker.scale.x, marker.text) == (2, "here")


@pytest.mark.parametrize("spare", [0, 4])
@pytest.mark.parametrize(
    ("text", "part"),
    [
        (OLD_STATE.partition("; string[] multi_dof")[0], "actual"),
        (OLD_STATE, "actual"),
        (controller_state_text("reference", "feedback", "error", "output", "desired", "actual"), "actual"),
        (NEWEST_STATE, "feedback"),
        (f"{NEWEST_STATE}; float64 speed_scaling_factor", "feedback"),
    ],
    ids=["foxy", "early humble", "humble", "iron", "jazzy"],
)
def test_a_controller_s_state_needs_no_definition(text, part, spare):
    values = {"joint_names": ["elbow"], part: {"positions": [1.5]}}
    state = round_trip(store_with({CONTROLLER_STATE: text}), CONTROLLER_STATE, values, spare)
    assert list(getattr(state, part).positions) == [1.5]


def test_a_dynamic_joint_state_needs_no_definition():
    values = {"joint_names": ["elbow"], "interface_values": [{"interface_names": ["effort"], "values": [1.5]}]}
    (entry,) = round_trip(custom_store(), DYNAMIC_STATE, values).interface_values
    assert (entry.interface_names, list(entry.values)) == (["effort"], [1.5])


def mcap_record(code, head, *texts, tail=b""):
    body = head + b"".join(struct.pack("<I", len(text)) + text.encode() for text in texts) + tail
    return struct.pack("<BQ", code, len(body)) + body


@pytest.mark.parametrize("defined", [True, False])
def test_ros_1_messages_in_mcap_give_the_plant(tmp_path, defined):
    store = get_typestore(Stores.ROS1_NOETIC)
    kind = "geometry_msgs/msg/TwistStamped"
    numbers = {}
    records = [b"\x89MCAP0\r\n", mcap_record(1, b"", "ros1", "")]
    for time, topic, own, values in lag_entries(lambda k, state: [("/vel", kind, {"twist": {"linear": {"x": state}}})]):
        if topic not in numbers:
            number = numbers[topic] = len(numbers) + 1
            text = store.generate_msgdef(own)[0] if defined else ""
            records.append(mcap_record(3, struct.pack("<H", number), own.replace("/msg/", "/"), "ros1msg", text))
            records.append(mcap_record(4, struct.pack("<HH", number, number), topic, "ros1", tail=bytes(4)))
        head = struct.pack("<HIQQ", numbers[topic], 0, EPOCH_NS + round(time * 1e9), 0)
        records.append(mcap_record(5, head, tail=bytes(store.serialize_ros1(message(own, values, store), own))))
    (tmp_path / "run.mcap").write_bytes(b"".join([*records, mcap_record(15, bytes(4))]))
    settings = bag_project(("/vel", "twist.linear.x")).updated({"states.0.type": kind})
    assert pole_and_gain(settings, tmp_path / "run.mcap") == RIGHT
