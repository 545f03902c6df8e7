"""Paths to numbers inside ROS messages, as rclpy or rosbags makes them."""

from dust_ros.fields.paths import parse_field
from dust_ros.fields.reading import FieldReader, RowReader, field_reader

__all__ = ["FieldReader", "RowReader", "field_reader", "parse_field"]
