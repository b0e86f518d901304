# @package _global_
# Your own file, folder or glob; data=PATH chooses this.
dataset:
  _target_: trafficcli.data.datasets.files.Files
  path: null
  columns:  # each a name, a number from 1, or a list; null is guessed. Add others with a +
    time: null
    sensor: null
    lane: null
    speed: null
    flow: null
    occupancy: null
    journey_time: null
    rain: null
  units:
    speed: null  # km/h, mph or m/s
    flow: null  # veh for counts, or a rate such as veh/h
    occupancy: null  # fraction or %
    journey_time: null  # s or min
  variable: null  # what a table holds whose columns do not say
  default_variable: ${task.target}  # the same, where its name does not say either
  date_order: null  # dmy, mdy or ymd
  timezone: null  # to which stamps with an offset, and Unix times, are converted
  stamp: null  # whether a stamp is the start or the end of its interval
  interval: null  # such as 5min; a longer one than the data's averages it
  start: null  # the first time, for data without times or in seconds
  missing: []  # codes for a missing reading
  decimal: null  # . or ,
  encoding: null
  sheet: null  # of a workbook; null is all
  st_dbscan:
    minutes: 10
    tolerance: 0.2
    min_trips: 3
    min_share: 0.2
