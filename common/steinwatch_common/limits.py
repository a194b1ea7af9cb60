"""The protocol's fixed limits and timings, each with its reason. Fusion's `[limits]` table has the rest."""

from steinwatch_common.units import NS_PER_S

# A row of 10,000 sensors with ordinary names is about 200 kB.
MESSAGE_BYTES = 2**20
# ZeroMQ cuts the connection at this size, before fusion has to hold the frame.
FRAME_BYTES = 8 * MESSAGE_BYTES
ROWS_PER_MESSAGE = 1_000
READINGS_PER_ROW = 10_000
# What fusion remembers of one node's layouts: 40 kB of columns, and room for a source that sends by sensor.
LAYOUTS = 256
SENSORS_IN_LAYOUTS = READINGS_PER_ROW
# Known fields nest four deep; the rest is room for later additions.
NESTING = 8
NODE_NAME_CHARACTERS = 64
SENSOR_NAME_CHARACTERS = 128
UNIT_CHARACTERS = 32
BOOT_CHARACTERS = 64
PROBLEMS_PER_STATUS = 100
PROBLEM_CHARACTERS = 300
# With the longest names and units, these and the problems still fit one message.
SENSORS_PER_STATUS = 1_000
# Of a node's own limits: half for those that are passed now, and half for those that ended out of reach.
PASSES_PER_STATUS = 200
# The years 1824 to 2116, so that a time plus a clock correction fits 64 bits.
TIME_NS = 2**62

STATUS_EVERY_NS = NS_PER_S
# Ten missed replies: long enough for TCP to ride out heavy packet loss.
SILENT_AFTER_NS = 10 * NS_PER_S
# What one node may have in flight, so that 500 nodes with a backlog fit in fusion's memory.
WINDOW_ROWS = 1_000
WINDOW_BYTES = 2**18
# An alarm has to fit a small node's memory, and a relay's command line.
STREAMS_PER_ALARM = 100
ALARMS_PER_REPLY = 8
