"""One module for each file format, and what they share. ``dust_ros.recordings.tables.formats`` lists them."""
