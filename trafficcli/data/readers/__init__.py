"""From files as people save them to a `Panel`, in five steps.

1. `files` finds the tables in any kind of file, as sheets of `cells`.
2. `reshape` brings each sheet to long form.
3. `columns` gives the columns their roles: the time, the sensor and the readings.
4. `assemble` puts the records of all tables on one grid.
5. `check` audits the result, and looks for keys that work if it is refused.

`reader` is the way in. `vocabulary` knows what names mean.
`side_files` reads graphs, holidays and weather.
"""
