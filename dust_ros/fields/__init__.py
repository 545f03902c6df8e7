"""Paths to numbers inside ROS messages, as rclpy or rosbags makes them."""

from dust_ros.fields.field_reader import FieldReader, RowReader, field_reader
from dust_ros.fields.paths import parse_field

__all__ = ["FieldReader", "RowReader", "field_reader", "parse_field"]
