"""Reads and writes the numbers in ROS messages by path, whether rclpy or rosbags made the message."""

from dust_ros.fields.field_reader import FieldReader, field_reader
from dust_ros.fields.paths import parse_field
from dust_ros.fields.row_reader import RowReader

__all__ = ["FieldReader", "RowReader", "field_reader", "parse_field"]
